"""New sources and variables (Swinbank et al. 2015, 5.1), judged with local noise and calibration errors."""

from collections.abc import Iterator, Sequence
from enum import IntEnum, auto

import numpy as np

from trap_core import hookimpl
from trap_core.config import Config
from trap_core.contracts import CandidateRule, EarlierImage, Findings, Flag, NewPoints, Nominee, StepView, TiedPoints
from trap_core.sky import Floats, Indices

_RISE_SIGMA = 5.0
#: A flux that is cut by an edge is judged as if it were only this good.
_EDGE_ERROR_FRACTION = 0.3
COUNTED_FLAGS = (Flag.EDGE, Flag.BLENDED, Flag.EXTENDED, Flag.FIT_FAILED, Flag.BEYOND_PRIMARY_BEAM)


class Sum(IntEnum):
    POINTS = 0
    DETECTIONS = auto()
    MEAN_INT = auto()
    INT_WEIGHT = auto()
    JUDGED_WEIGHT = auto()
    JUDGED_MEAN = auto()
    JUDGED_CHI_SQUARE = auto()
    BEST_EXCESS = auto()
    HIGHEST_PEAK = auto()
    SHARED_POINTS = auto()
    # The point that added most to χ², whose troubles are the candidate's.
    WORST_CHI_SQUARE = auto()
    WORST_FLAGS = auto()
    WORST_LOWEST_NEARBY = auto()
    WORST_SIGNIFICANCE = auto()
    EDGE_BEAMS = auto()
    EXTENSION = auto()
    # Then the number of points with each of COUNTED_FLAGS.
    FLAG_COUNTS = auto()


class PaperRule(CandidateRule):
    name = "paper"
    state_size = Sum.FLAG_COUNTS + len(COUNTED_FLAGS)
    metrics = ("v",)

    def __init__(self, config: Config) -> None:
        self._settings, self._expire_after = config.transients, config.association.expire_after

    def update(self, state: Floats, points: TiedPoints) -> Floats:
        sums, fraction = state.T, points.flux_scale_err
        sums[Sum.POINTS] += 1
        sums[Sum.MEAN_INT] += (points.int_flux - sums[Sum.MEAN_INT]) / sums[Sum.POINTS]
        if (second := sums[Sum.POINTS] == 2).any():
            # The field's scatter cannot be known until a second image, so the first point gets its share now.
            variance = 1 / sums[Sum.INT_WEIGHT][second] + (fraction * sums[Sum.MEAN_INT])[second] ** 2
            sums[Sum.JUDGED_WEIGHT][second] = np.minimum(sums[Sum.JUDGED_WEIGHT][second], 1 / variance)
        fractions = np.where(points.flags & Flag.EDGE, np.maximum(fraction, _EDGE_ERROR_FRACTION), fraction)
        weights, weight = sums[Sum.JUDGED_WEIGHT], 1 / (points.int_flux_err**2 + (fractions * sums[Sum.MEAN_INT]) ** 2)
        change = points.int_flux - sums[Sum.JUDGED_MEAN]
        chi_square = change**2 * weight * weights / (weights + weight)
        weights += weight
        sums[Sum.JUDGED_MEAN] += change * (weight / weights)
        sums[Sum.JUDGED_CHI_SQUARE] += chi_square
        sums[Sum.INT_WEIGHT] += 1 / points.int_flux_err**2
        sums[Sum.DETECTIONS] += ~np.isnan(points.excess_sigma)
        sums[Sum.BEST_EXCESS] = np.fmax(sums[Sum.BEST_EXCESS], points.excess_sigma)
        sums[Sum.HIGHEST_PEAK] = np.maximum(sums[Sum.HIGHEST_PEAK], points.peak_flux)
        sums[Sum.SHARED_POINTS] += points.shared

        worst = chi_square >= sums[Sum.WORST_CHI_SQUARE]
        # Of two points, either may be the odd one.
        flags = points.flags | np.where(second, sums[Sum.WORST_FLAGS], 0).astype(np.int64)
        np.copyto(
            sums[Sum.WORST_CHI_SQUARE : Sum.EDGE_BEAMS],
            [chi_square, flags, points.lowest_nearby, points.significance],
            where=worst,
        )
        if points.flags.any():
            sums[Sum.FLAG_COUNTS :] += [points.flags & flag != 0 for flag in COUNTED_FLAGS]
            np.copyto(sums[Sum.EDGE_BEAMS], points.edge_beams, where=points.flags & Flag.EDGE != 0)
            np.copyto(sums[Sum.EXTENSION], points.extension, where=points.flags & Flag.EXTENDED != 0)
        return state

    def nominate(self, view: StepView) -> Findings:
        measured, quiet = np.zeros(len(view.sources.ra), bool), []
        for each in view.new_points:
            measured[each.sources] = True
            # A clear return after a long absence is a new event.
            absent = view.sources.n_missed[each.sources] >= self._expire_after
            quiet += each.sources[absent & (each.points.excess_sigma >= self._settings.margin)].tolist()
        varying = {band: self._varying(view, band, state, measured) for band, state in view.states(self.name).items()}
        best: dict[int, Nominee] = {}
        for each in (each for each in view.new_points if varying[each.image.band_id]):
            band_id = each.image.band_id
            for source in each.sources[np.isin(each.sources, list(varying[band_id]))].tolist():
                standing, sigma = view.candidates.get((source, "variable")), varying[band_id][source]
                # A candidate stays with its band for as long as it varies there.
                elsewhere = standing and standing.band_id != band_id and source in varying[standing.band_id]
                if not elsewhere and (source not in best or sigma >= best[source].significance):
                    change = float(each.points.int_flux[each.sources == source][0])
                    best[source] = Nominee(
                        source=source, kind="variable", image_id=each.image.image_id, change=change, significance=sigma
                    )
        standing_variables = [source for source, kind in view.candidates if kind == "variable" and measured[source]]
        lapsed = [source for source in standing_variables if not any(source in band for band in varying.values())]
        return Findings([*self._new_sources(view), *best.values()], quiet, [(source, "variable") for source in lapsed])

    def _varying(self, view: StepView, band_id: int, state: Floats, wanted: np.ndarray) -> dict[int, float]:
        """The significance, √(χ² − degrees of freedom), of each curve that passes every cut."""
        settings, sums = self._settings, state.T
        freedom, chi_square = sums[Sum.POINTS] - 1, sums[Sum.JUDGED_CHI_SQUARE]
        # A noise spike followed by zeros passes every cut on V and η.
        clearly_seen = (sums[Sum.DETECTIONS] > 0) & (sums[Sum.BEST_EXCESS] >= settings.margin)
        real = (sums[Sum.DETECTIONS] >= 2) | clearly_seen | view.sources.monitored
        enough = sums[Sum.POINTS] >= settings.min_points
        if not len(rows := np.flatnonzero(wanted & real & enough & (chi_square >= settings.min_eta * freedom))):
            return {}
        from scipy.special import chdtr

        unlikely = chdtr(freedom[rows], chi_square[rows]) >= settings.min_probability
        rows = rows[(view.metric("v", band_id, rows) >= settings.min_v) & unlikely]
        return dict(zip(rows.tolist(), np.sqrt(np.maximum(chi_square[rows] - freedom[rows], 0)).tolist(), strict=True))

    def _new_sources(self, view: StepView) -> list[Nominee]:
        unjudged, nominees = dict[int, np.ndarray](), []
        for each in (each for each in view.new_points if each.kind == "blind" and view.sources.is_new.any()):
            pending = unjudged.setdefault(each.image.band_id, view.sources.is_new.copy())
            if not (new := pending[each.sources]).any():
                continue
            sources, found = each.sources[new], each.points[new]
            pending[sources] = False
            earlier = view.earlier_images(each.image, sources)
            if self._settings.noise == "image":
                likely, marginal, sigma = _by_image_noise(found, earlier, self._settings.margin)
            else:
                filled = [
                    one
                    for one in view.new_points[::-1]
                    if (one.kind, one.image.band_id) == ("backfill", each.image.band_id)
                ]
                before = _mean_flux(sources, filled, len(pending))
                likely, marginal, sigma = _by_local_noise(found, earlier, self._settings.margin, *before)
            nominees += [
                Nominee(
                    source=int(sources[n]),
                    kind="likely" if likely[n] else "marginal",
                    image_id=each.image.image_id,
                    change=found.peak_flux[n],
                    significance=sigma[n],
                )
                for n in np.flatnonzero(marginal)
            ]
        ranked = sorted(nominees, key=lambda each: (each.kind == "likely", each.significance))
        return list({nominee.source: nominee for nominee in ranked}.values())


def _by_image_noise(found: TiedPoints, earlier: Sequence[EarlierImage], margin: float) -> tuple[np.ndarray, ...]:
    """Likely if some earlier image would have shown it even at its noisiest, marginal if at its quietest."""
    worst_limit, best_limit, best_rms = np.full((3, len(found)), np.inf)
    for image, covers, _ in earlier:
        gain, sigmas = 1 / image.calibration.nodes.flux_scale.mean(), image.detection_sigma + margin
        np.minimum(worst_limit, image.rms_max * gain * sigmas, out=worst_limit, where=covers)
        np.minimum(best_limit, image.rms_min * gain * sigmas, out=best_limit, where=covers)
        np.minimum(best_rms, image.rms_max * gain, out=best_rms, where=covers)
    return found.peak_flux >= worst_limit, found.peak_flux >= best_limit, found.peak_flux / best_rms


def _by_local_noise(
    found: TiedPoints, earlier: Sequence[EarlierImage], margin: float, mean: Floats, mean_err: Floats
) -> tuple[np.ndarray, ...]:
    """It must stand 5σ above its back-filled mean; with none, five times above the best earlier noise."""
    limit, best_rms = np.full((2, len(found)), np.inf)
    for image, covers, rms in earlier:
        np.fmin(limit, rms * (image.detection_sigma + margin), out=limit, where=covers)
        np.fmin(best_rms, rms, out=best_rms, where=covers)
    rise = (found.peak_flux - mean) / np.hypot(found.peak_flux_err, mean_err)
    significance = np.where(np.isnan(rise), found.peak_flux / best_rms, rise)
    risen = significance >= _RISE_SIGMA
    return risen & (found.peak_flux >= limit), risen, significance


def _mean_flux(sources: Indices, filled: Sequence[NewPoints], count: int) -> tuple[Floats, Floats]:
    """The weighted mean of each source's back-filled peaks and its error; NaN where there are none."""
    weights, total = np.zeros((2, count))
    for each in filled:
        weight = each.points.peak_flux_err**-2
        weights[each.sources] += weight
        total[each.sources] += weight * each.points.peak_flux
    known = np.where(weights[sources] > 0, weights[sources], np.nan)
    return total[sources] / known, known**-0.5


@hookimpl
def trap_candidate_rules(config: Config) -> Iterator[CandidateRule]:
    yield PaperRule(config)

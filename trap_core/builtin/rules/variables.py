"""Sources that leave their own baseline: flares, dips and steps, and light curves that scatter too much."""

from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.rules.baselines import Sum, add_points, departs, variances
from trap_core.builtin.rules.comparison import UNRELIABLE, change_in_curve, compare, owner, same_channel
from trap_core.config import Config
from trap_core.contracts import CandidateRule, Findings, Flag, ImageContext, Nominee, StepView, TiedPoints
from trap_core.sky import Floats

#: A change is sought among so many of the latest points, so that the cost does not grow with the light curve.
_POINTS = 48
#: Runs of 1, 2, 4... points, in both signs, are about this many independent tests of each new point.
_TESTS = 8
_RECENT_SIGMA = 3.3
#: An event on a galaxy or in a blend may change the fitted flux by as little as this fraction.
_LEAST_ON_A_HOST = 0.025


class Variable(CandidateRule):
    name = "variable"
    state_size = len(Sum)
    metrics = ("v",)

    def __init__(self, config: Config) -> None:
        self._config, self._settings = config, config.transients

    def update(self, state: Floats, points: TiedPoints) -> Floats:
        settings = self._settings
        return add_points(state, points, settings.margin, settings.quiet_points, settings.min_change)

    def nominate(self, view: StepView) -> Findings:
        states, settings = view.states(self.name), self._settings
        trials = _TESTS * max(sum(len(each.sources) for each in view.new_points), 1)
        images = max(len({each.image.image_id for each in view.new_points if each.kind != "backfill"}), 1)
        threshold = -NormalDist().inv_cdf(min(settings.false_alerts_per_image * images / trials, 0.1))
        quiet = self._quiet(view)

        # For each curve, the new point that departs most. A back-filled one would turn a rise into an earlier dip.
        looks: dict[tuple[int, int], tuple[bool, float, ImageContext]] = {}
        for image, kind, sources, points in view.new_points:
            sigma = self._departures(states[image.band_id][sources].T, points)
            for n in np.flatnonzero(sigma).tolist():
                key, look = (int(sources[n]), image.band_id), (kind != "backfill", sigma[n], image)
                looks[key] = max(looks.get(key, look), look, key=lambda each: each[:2])

        nominees = []
        for (source, band_id), (_, departure, image) in looks.items():
            standing = view.candidates.get((source, "variable"))
            is_known = standing and not standing.flags and view.sources.announced[source] and source not in quiet
            # An episode that has had its alert is looked at again only if it has grown.
            least = standing.significance * settings.revision_factor if standing and is_known else 0
            if departure >= least:
                nominee = self._judge(view, source, image, states[band_id][source], threshold)
                nominees += [nominee] if nominee and nominee.significance >= least else []
        return Findings(nominees, sorted(quiet))

    def _departures(self, sums: Floats, points: TiedPoints) -> Floats:
        """By how many σ each new point, or the run that it ends, departs from the rest; 0 if not worth a look."""
        settings, (variance, total_variance) = self._settings, variances(sums, points)
        mean, freedom = sums[Sum.MEAN], sums[Sum.USED] - 1
        with np.errstate(divide="ignore", invalid="ignore"):
            # The means already hold the point, so a residual is smaller than the point's error by their own.
            change, total_change = points.peak_flux - mean, points.int_flux - sums[Sum.TOTAL_MEAN]
            variance = np.maximum(variance - 1 / sums[Sum.WEIGHT], variance / 100)
            total_variance = np.maximum(total_variance - 1 / sums[Sum.TOTAL_WEIGHT], total_variance / 100)
            recent = sums[Sum.RECENT_MEAN] - mean
            recent_variance = sums[Sum.RECENT_VARIANCE] / sums[Sum.RECENT_WEIGHT] ** 2
            recent_variance = np.maximum(recent_variance - 1 / sums[Sum.WEIGHT], recent_variance / 100)
            # A point source's light curve shows its whole change, so a small one can be passed over.
            is_point = (points.flags & (Flag.EXTENDED | Flag.BLENDED) == 0) & ~points.shared
            least = mean * np.where(is_point, min(settings.min_change / 2, settings.min_v), _LEAST_ON_A_HOST)
            sigma = np.abs(change) / np.sqrt(variance)
            wanted = departs(change, variance, least) | departs(recent, recent_variance, least, _RECENT_SIGMA)
            wanted |= departs(total_change, total_variance, _LEAST_ON_A_HOST * sums[Sum.TOTAL_MEAN]) & ~is_point
            wanted |= (sums[Sum.CHI_SQUARE] >= np.maximum(settings.min_eta * freedom, freedom + 12)) & departs(
                change, variance, least, 1.5
            )
        wanted &= (sums[Sum.USED] >= settings.min_points) & (points.flags & UNRELIABLE == 0)
        return np.where(wanted, np.maximum(sigma, 1), 0)

    def _judge(
        self, view: StepView, source: int, image: ImageContext, sums: Floats, threshold: float
    ) -> Nominee | None:
        settings = self._settings
        curve = view.light_curve(source, image.band_id, min(int(sums[Sum.POINTS]), _POINTS))
        alike = [same_channel(image, view.image(image_id)) for image_id in curve.image_id.tolist()]
        curve = curve[np.array(alike, bool) & (curve.flags & UNRELIABLE == 0)]
        if len(curve) < settings.min_points or image.image_id not in curve.image_id:
            return None
        # A noise spike followed by zeros is a significant change too.
        if sums[Sum.DETECTIONS] < 2 and not view.sources.monitored[source]:
            threshold = max(threshold, image.detection_sigma + settings.margin)
        index = int(np.flatnonzero(curve.image_id == image.image_id)[0])
        during, sigma = _best_run(curve, index)
        is_point = not (curve.flags & (Flag.EXTENDED | Flag.BLENDED)).any() and not curve.shared.any()
        least_change = settings.min_change
        if self._scatters(view, source, image.band_id, sums, curve):
            # The points on the new one's side of the mean, against the others.
            above = curve.peak_flux > np.average(curve.peak_flux, weights=curve.peak_flux_err**-2)
            halves = change_in_curve(curve[above], curve[~above]).significance
            during, sigma, least_change = (
                (above == above[index], halves, 0) if sigma < threshold else (during, sigma, 0)
            )
        # For a point source the pixels may only confirm, since a second estimate is a second chance for the noise.
        if is_point and sigma < threshold:
            return None

        change = compare(view, source, curve[during], curve[~during], self._config)
        # A source that has not come back yet ends its episode by fading, or by regaining a well-known level.
        is_recovery = sums[Sum.USUAL_POINTS] >= settings.quiet_points and (
            change.before + change.size <= (1 + settings.min_change) * sums[Sum.USUAL] + 3 * change.error
        )
        is_end = sums[Sum.DISPLACED] and (change.size < 0 or is_recovery)
        is_large = abs(change.size) >= least_change * min(change.before, change.before + change.size) or (
            change.position is not None
        )
        if change.significance < threshold or is_end or not is_large:
            return None
        return Nominee(
            source=owner(view, source, change, image.image_id),
            kind="variable",
            image_id=image.image_id,
            change=change.size,
            significance=change.significance,
            threshold=threshold,
            during=change.during,
            baseline=change.baseline,
            position=change.position,
            evidence=change.evidence,
        )

    def _scatters(self, view: StepView, source: int, band_id: int, sums: Floats, curve: TiedPoints) -> bool:
        """The paper's cuts on V, η and P, on tied fluxes with calibration errors."""
        from scipy.special import chdtr

        settings, freedom = self._settings, len(curve) - 1
        mean = np.average(curve.peak_flux, weights=curve.peak_flux_err**-2)
        chi_square = np.sum(
            (curve.peak_flux - mean) ** 2 / (curve.peak_flux_err**2 + (curve.flux_scale_err * mean) ** 2)
        )
        v = min(curve.peak_flux.std(ddof=1) / max(mean, 1e-30), view.metric("v", band_id, np.array([source]))[0])
        return bool(
            v >= settings.min_v
            and chi_square >= settings.min_eta * freedom
            and chdtr(freedom, chi_square) >= settings.min_probability
        )

    def _quiet(self, view: StepView) -> set[int]:
        """The announced sources whose episode has ended since, and is open in no band that this step has seen."""
        if not view.sources.announced.any():
            return set()
        latest = np.zeros(len(view.sources.ra))
        for (source, _), standing in view.candidates.items():
            latest[source] = max(latest[source], standing.measurement_id)
        states, is_open = view.states(self.name), np.zeros(len(latest), bool)
        ended = np.max([state[:, Sum.ENDED] for state in states.values()], axis=0, initial=0)
        for image, _, sources, _ in view.new_points:
            state = states[image.band_id][sources]
            is_open[sources] |= (state[:, Sum.AMPLITUDE] > 0) & (state[:, Sum.ENDED] <= latest[sources])
        return set(np.flatnonzero(view.sources.announced & (ended > latest) & ~is_open).tolist())


def _best_run(curve: TiedPoints, index: int) -> tuple[NDArray[np.bool_], float]:
    """Of the runs of points that hold one of them, that which differs most from the rest; and by how many σ."""
    count, flux = len(curve), curve.peak_flux
    weight = 1 / (curve.peak_flux_err**2 + (curve.flux_scale_err * np.median(flux)) ** 2)
    weights, excess = np.cumsum(
        [np.append(0, weight), np.append(0, weight * (flux - np.average(flux, weights=weight)))], axis=1
    )
    start, stop = np.arange(index + 1)[:, None], np.arange(index + 1, count + 1)
    inside = weights[stop] - weights[start]
    sigma = np.abs(excess[stop] - excess[start]) / np.sqrt(np.maximum(inside * (1 - inside / weights[-1]), 1e-300))
    sigma[0, -1] = -1
    first, last = np.unravel_index(sigma.argmax(), sigma.shape)
    return (np.arange(count) >= first) & (np.arange(count) < stop[last]), float(sigma[first, last])

"""The flags of a candidate, each a veto with the number behind it."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from trap_core import hookimpl, sky
from trap_core.builtin.rules import COUNTED_FLAGS, PaperRule, Sum
from trap_core.config import Config
from trap_core.contracts import CandidateFlags, Doubt, Flag, NewPoints, Nominee, StepView, TiedPoints

#: A measurement flag on this fraction of a light curve marks the candidate.
_COMMON = 0.25
#: Sidelobes are about as deep as they are high, while a real source may well have shallow ones of its own.
_NEGATIVE_OVER_PEAK = 0.25
_MAX_BRIGHT_REACH = 5
_MANY_NEW_FRACTION = 0.1


class Vetoes(CandidateFlags):
    name = "vetoes"

    def __init__(self, config: Config) -> None:
        self._config, self._settings = config, config.flags

    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> list[list[Doubt]]:
        # The artefacts of one bright source say nothing about the rest of the image.
        new_in = Counter(
            each.image_id
            for each in nominees
            if each.kind != "variable" and not self._outshone(each, each.change, view)
        )
        appearances = {source: each.flags for (source, kind), each in view.candidates.items() if kind != "variable"}
        found = []
        for nominee in nominees:
            flags = self._flags(nominee, new_in[nominee.image_id], view)
            if nominee.kind == "variable":
                # What made a source's appearance doubtful makes its variation doubtful too.
                flags = {**appearances.get(nominee.source, {}), **flags}
            else:
                appearances[nominee.source] = flags
            found.append([Doubt(name, value) for name, value in flags.items()])
        return found

    def _flags(self, nominee: Nominee, new: int, view: StepView) -> dict[str, float]:
        image, source = view.image(nominee.image_id), nominee.source
        sums = self._sums(source, image.band_id, view)
        flags, blind = Flag(int(sums[Sum.WORST_FLAGS])), _blind(nominee, view)
        if nominee.kind != "variable" and blind:
            flags |= Flag(int(blind.points.flags[blind.sources == source].sum()))
        share = dict(zip(COUNTED_FLAGS, (sums[Sum.FLAG_COUNTS :] / sums[Sum.POINTS]).tolist(), strict=True))
        for flag in COUNTED_FLAGS:
            flags |= flag if share[flag] >= _COMMON else 0

        sources = view.sources
        apart = sky.separation(sources.ra, sources.dec, sources.ra[source], sources.dec[source]) * sky.ARCSEC_PER_DEGREE
        beams = apart / np.fmax(sources.widest_beam, np.fmax(sources.widest_beam[source], image.beam.major))
        others = ~sources.monitored & ~sources.expired & (beams >= 0.5 * sources.monitored[source])
        others[source] = False
        neighbour = float(beams[others].min(initial=np.inf))
        from_centre = float(sky.separation(sources.ra[source], sources.dec[source], *image.plane.grid.centre))
        depth = -sums[Sum.WORST_LOWEST_NEARBY]
        negative = depth >= max(self._settings.negative_sigma, _NEGATIVE_OVER_PEAK * sums[Sum.WORST_SIGNIFICANCE])
        outshone = self._outshone(nominee, sums[Sum.HIGHEST_PEAK], view)
        detections = len(np.unique(blind.points.measurement_id)) if blind else 0
        many = nominee.kind != "variable" and new > max(self._settings.many_new, _MANY_NEW_FRACTION * detections)
        doubts = {
            "near_bright": (outshone > 0, outshone),
            "negative": (negative, depth),
            "extended": (Flag.EXTENDED in flags, sums[Sum.EXTENSION]),
            "blended": (Flag.BLENDED in flags or sums[Sum.SHARED_POINTS] > 0 or neighbour < 1, neighbour),
            "edge": (Flag.EDGE in flags, sums[Sum.EDGE_BEAMS]),
            "many_new": (many, new),
            "fit_failed": (Flag.FIT_FAILED in flags, share[Flag.FIT_FAILED]),
            "beyond_primary_beam": (Flag.BEYOND_PRIMARY_BEAM in flags, from_centre),
        }
        return {name: number for name, (raised, number) in doubts.items() if raised}

    def _sums(self, source: int, band_id: int, view: StepView) -> sky.Floats:
        try:
            return np.asarray(view.states(PaperRule.name)[band_id][source])
        except KeyError:
            rule, curve = PaperRule(self._config), view.light_curve(source, band_id, 100)
            state = np.zeros((1, rule.state_size))
            for n in range(len(curve)):
                state = rule.update(state, curve[n : n + 1])
            return np.asarray(state[0])

    def _outshone(self, nominee: Nominee, peak: float, view: StepView) -> float:
        """The flux ratio of the neighbour most likely to have made this source, or 0.

        Artefacts fade with distance, so beyond ``bright_beams`` the ratio that is needed grows as its square.
        """
        settings, sources = self._settings, view.sources
        if not (blind := _blind(nominee, view)) or peak <= 0:
            return 0.0
        found: TiedPoints = blind.points
        apart = sky.separation(found.ra, found.dec, sources.ra[nominee.source], sources.dec[nominee.source])
        reach = apart * sky.ARCSEC_PER_DEGREE / blind.image.beam.major / settings.bright_beams
        ratio = found.peak_flux / peak
        guilty = (ratio >= settings.bright_ratio * np.maximum(reach, 1) ** 2) & (reach <= _MAX_BRIGHT_REACH)
        return float(ratio[guilty].max(initial=0))


def _blind(nominee: Nominee, view: StepView) -> NewPoints | None:
    return next(
        (each for each in view.new_points if (each.kind, each.image.image_id) == ("blind", nominee.image_id)), None
    )


@hookimpl
def trap_candidate_flags(config: Config) -> Iterator[CandidateFlags]:
    yield Vetoes(config)

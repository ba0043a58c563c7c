"""Is a new source a transient, or was it there all along? (Swinbank et al. 2015, 5.1.1, with local noise.)"""

import math
from collections.abc import Sequence

import numpy as np

from trap_core.builtin.rules.comparison import (
    UNRELIABLE,
    Change,
    change_in_curve,
    change_in_pixels,
    owner,
    same_channel,
)
from trap_core.config import Config
from trap_core.contracts import CandidateRule, Findings, ImageContext, Nominee, StepView, TiedPoints
from trap_core.sky import Floats

#: Enough to hold every back-filled point of a source that is still being judged.
_POINTS = 64


class NewSource(CandidateRule):
    """A source is compared with the images from before it was first found.

    That happens at its first detection in each band, and at each further one while it is only a doubtful candidate.
    """

    name = "new_source"
    #: The reliable detections, and the ``measurement_id`` of the first.
    state_size = 2

    def __init__(self, config: Config) -> None:
        self._config, self._settings = config, config.transients

    def update(self, state: Floats, points: TiedPoints) -> Floats:
        detected = np.isfinite(points.excess_sigma) & (points.flags & UNRELIABLE == 0)
        np.copyto(state[:, 1], points.measurement_id, where=detected & (state[:, 0] == 0))
        state[:, 0] += detected
        return state

    def nominate(self, view: StepView) -> Findings:
        sure, doubtful = np.zeros((2, len(view.sources.ra)), bool)
        for (source, kind), standing in view.candidates.items():
            sure[source] |= kind == "likely" and not standing.flags
            doubtful[source] |= kind != "variable"
        best: dict[int, tuple[tuple[bool, bool, float], Nominee]] = {}
        for image, kind, sources, points in view.new_points:
            if kind != "blind":
                continue
            detections, first = view.states(self.name)[image.band_id][sources].T
            wanted = view.sources.is_new[sources] | (first == points.measurement_id) | doubtful[sources]
            if not (index := np.flatnonzero(wanted & ~sure[sources] & (view.sources.step[sources] > 1))).size:
                continue
            earlier = [each for each in view.earlier_images(image, sources[index]) if same_channel(image, each.image)]
            for place, n in enumerate(index.tolist()):
                source = int(sources[n])
                before = [
                    (each.image, each.rms[place])
                    for each in earlier
                    if each.covers[place] and each.image.step < view.sources.step[source]
                ]
                if before and (
                    nominee := self._judge(view, source, image, points[n : n + 1], before, detections[n] > 1)
                ):
                    rank = not points.flags[n] & UNRELIABLE, nominee.kind == "likely", nominee.significance
                    best[source] = max(best.get(source, (rank, nominee)), (rank, nominee), key=lambda each: each[0])
        nominees = [nominee for _, nominee in best.values()]
        return Findings(
            [each for each in nominees if each.kind == "likely" or (each.source, "likely") not in view.candidates],
            lapsed=[(each.source, "marginal") for each in nominees if each.kind == "likely"],
        )

    def _judge(
        self,
        view: StepView,
        source: int,
        image: ImageContext,
        point: TiedPoints,
        before: Sequence[tuple[ImageContext, float]],
        seen_before: bool,
    ) -> Nominee | None:
        settings, image_ids = self._settings, [each.image_id for each, _ in before]
        curve = view.light_curve(source, image.band_id, _POINTS)
        filled = curve[np.isin(curve.image_id, image_ids)]
        # Where the detection itself is in doubt it will be flagged, so doubtful earlier points serve too.
        reliable = filled if point.flags[0] & UNRELIABLE else filled[filled.flags & UNRELIABLE == 0]
        if len(filled) and not len(reliable):
            return None
        peak, (deepest, best_rms) = float(point.peak_flux[0]), min(before, key=lambda each: each[1])
        error = math.hypot(best_rms, point.peak_flux_err[0])
        change = Change(peak, error, 0.0, (image.image_id,), (), None, {"noise": error})
        # An image whose pixels are gone still says that it did not detect the source.
        is_lost = deepest.image_id not in filled.image_id
        if len(reliable):
            measured = change_in_curve(point, reliable)
            is_lost &= settings.deeper_factor * error < measured.error
            change, image_ids = (change, []) if is_lost else (measured, reliable.image_id.tolist())
        # A faint source that has only now crossed the threshold needs no look at the pixels.
        if change.size < 0.7 * settings.rise_sigma * change.error:
            return None
        scale_err = math.sqrt(2) * float(point.flux_scale_err[0])
        change = change_in_pixels(view, source, point, image_ids[::-1], scale_err, self._config, +1) or change
        if change.size < settings.rise_sigma * change.error or owner(view, source, change, image.image_id) != source:
            return None
        # A noise peak of a shallow image is far above what a deep one would have shown, so it must be sure itself.
        is_real = seen_before or point.excess_sigma[0] >= settings.margin / 2
        limit = min(rms * (each.detection_sigma + settings.margin) for each, rms in before)
        return Nominee(
            source=source,
            kind="likely" if is_real and min(peak, change.size + 2 * change.error) >= limit else "marginal",
            image_id=image.image_id,
            change=change.size,
            significance=change.significance,
            threshold=settings.rise_sigma,
            during=change.during,
            baseline=change.baseline,
            position=change.position,
            evidence=change.evidence,
        )

"""Checks on an image's noise."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trap_core.checks import is_noise_map, judge
from trap_core.contracts import Image, ImageCheck, ImageSummary, SeriesCheck, Verdict

#: Jy/beam. A thousand times below any telescope's noise; imagers leave such values in flagged channels.
_DUST = 1e-10
#: The norm is the median of this many images, so it follows a lasting change within eight.
_RECENT = 15
_FEWEST = 5
#: Durations or widths further apart than this factor are different kinds of image.
_ALIKE = 2.0
#: A source may have raised the noise if it is this many times the usual brightest one, and this many times the noise.
_FLARE_RISE, _FLARE_SIGMA = 2.0, 100.0


class Blank(ImageCheck):
    name = "blank"

    def check(self, image: Image) -> Verdict:
        if image.rms > _DUST:
            return Verdict("passed")
        values = image.pixels[np.isfinite(image.pixels)]
        if values.size == 0:
            return Verdict("rejected", "the image is blank: no pixel has a value")
        spread = float(values.max()) - float(values.min())
        return judge("the image is blank: its pixels span {} Jy/beam", spread, low=_DUST) or Verdict("passed")


class NoiseMap(ImageCheck):
    """Rejects a noise map that came without its image, under a name that does not give it away."""

    name = "noise_map"

    def check(self, image: Image) -> Verdict | None:
        if image.rms > _DUST and is_noise_map(image):
            return Verdict(
                "rejected", "it is smooth and positive, like a noise map; if not, set quality.reject_noise_maps = false"
            )
        return None


@dataclass
class RmsLimits(ImageCheck):
    low: float
    high: float | None
    name = "rms"

    def check(self, image: Image) -> Verdict | None:
        return judge("the noise is {} Jy/beam", image.rms, low=self.low, high=self.high)


@dataclass
class RmsHistory(SeriesCheck):
    """Rejects noise far above the median of recent images of the same telescope, duration and width.

    Rejected images count, so a lasting rise becomes the norm. Low noise is never a fault, so a bad start
    cannot reject what follows. A bright flare raises the noise of its own image, which is therefore kept.
    """

    limit: float
    name = "rms_history"

    def check(self, image: ImageSummary, history: Sequence[ImageSummary]) -> Verdict | None:
        recent: list[ImageSummary] = []
        for earlier in reversed(history):
            if _DUST < earlier.rms < math.inf and _alike(image, earlier):
                recent.append(earlier)
                if len(recent) == _RECENT:
                    break
        if len(recent) < _FEWEST:
            return None
        norm, peaks = statistics.median(each.rms for each in recent), [each.brightest for each in recent]
        usual_peak = statistics.median([peak for peak in peaks if peak >= 0] or [math.inf])
        if image.brightest >= max(_FLARE_RISE * usual_peak, _FLARE_SIGMA * image.rms) and image.rms > self.limit * norm:
            return Verdict("passed", "a source far brighter than before may have raised the noise", image.rms / norm)
        finding = f"the noise is {{}} times the median of recent images ({norm:.3g} Jy/beam)"
        return judge(finding, image.rms / norm, high=self.limit)


def _alike(first: ImageSummary, second: ImageSummary) -> bool:
    return (
        first.telescope == second.telescope
        and _similar(first.duration, second.duration)
        and _similar(first.bandwidth, second.bandwidth)
    )


def _similar(first: float | None, second: float | None) -> bool:
    if not first or not second:
        return not first and not second
    return 1 / _ALIKE <= first / second <= _ALIKE

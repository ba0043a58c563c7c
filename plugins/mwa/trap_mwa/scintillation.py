"""Compact sources twinkle in the solar wind. In short images that looks like variability, and is no event."""

import math
from collections.abc import Sequence

import numpy as np

from trap_core import checks, sky
from trap_core.contracts import CandidateFlags, Doubt, Nominee, StepView, Telescope

_SPEED_OF_LIGHT = 299_792_458.0
#: The flux changes on about this time scale, so a longer image averages the changes away.
_TIME_SCALE_SECONDS = 1.0
_POINTS = 50


def modulation_index(freq: float, elongation: float, duration: float) -> float:
    """The rms of a point source's flux over its mean: m = 0.06 (λ / 1 m) (sin ε)^−1.6, and at most 1.

    This is the usual empirical law of weak interplanetary scintillation. Beyond an ``elongation`` ε of 90° from the
    Sun it keeps its value there. An image of ``duration`` seconds lowers it by √(duration / 1 s).
    """
    nearest_approach = max(math.sin(math.radians(min(elongation, 90))), 1e-3)
    index: float = min(0.06 * _SPEED_OF_LIGHT / freq * nearest_approach**-1.6, 1.0)
    return index / math.sqrt(max(duration / _TIME_SCALE_SECONDS, 1))


class Scintillation(CandidateFlags):
    """The flag ``scintillation``, whose value is the modulation index."""

    name = "mwa.scintillation"

    def __init__(self, telescope: Telescope, sigma: float) -> None:
        self._telescope, self._sigma = telescope, sigma

    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> list[list[Doubt]]:
        return [self._doubts(each, view) if self._sigma and each.kind == "variable" else [] for each in nominees]

    def _doubts(self, nominee: Nominee, view: StepView) -> list[Doubt]:
        image, source = view.image(nominee.image_id), nominee.source
        plane = image.plane
        if not (plane.freq and plane.duration and self._telescope.recognises(plane)):
            return []
        curve = view.light_curve(source, image.band_id, _POINTS)
        usual = curve.peak_flux[~np.isin(curve.image_id, nominee.during or nominee.image_id)]
        if not len(usual) or (flux := float(np.median(usual))) <= 0:
            return []
        elongation = float(sky.separation(*checks.sun(image.time), view.sources.ra[source], view.sources.dec[source]))
        index = modulation_index(plane.freq, elongation, plane.duration)
        return [Doubt("scintillation", index, self._sigma * index * flux)]

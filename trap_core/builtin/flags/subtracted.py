"""The doubt that a change is the residual of a steady source which was subtracted before imaging."""

import math

import numpy as np

from trap_core.contracts import Doubt, Nominee, StepView

_POINTS = 48
#: The scatter below zero must exceed that of noise by so many times its error.
_SURE = 2.0
#: A residual is taken to reach so many times its scatter.
_TAIL = 5.0


def subtracted(nominee: Nominee, view: StepView) -> list[Doubt]:
    """The sky is never negative. Where a light curve wanders below zero, errors of gain and position are at work.

    Subtracting the mean sky lowers the whole curve of a real event, so a level surely below zero counts as zero.
    """
    curve = view.light_curve(nominee.source, view.image(nominee.image_id).band_id, _POINTS)
    if nominee.change < 0:
        curve = curve[~np.isin(curve.image_id, nominee.during or nominee.image_id)]
    if len(curve) < 2:
        return []
    noise = float(np.median(curve.peak_flux_err))
    level = min(float(np.median(curve.peak_flux)) + noise / math.sqrt(len(curve)), 0)
    sigmas = (curve.peak_flux - level) / curve.peak_flux_err
    below = sigmas[sigmas < 0]
    if not len(below) or (scatter := math.sqrt(np.mean(below**2))) < 1 + _SURE / math.sqrt(len(below)):
        return []
    return [Doubt("subtracted", scatter, _TAIL * noise * math.sqrt((scatter**2 - 1) / max(len(nominee.during), 1)))]

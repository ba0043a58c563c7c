"""The doubt that a change is the residual of a steady source which was subtracted before imaging."""

import math

import numpy as np

from trap_core.contracts import Doubt, Nominee, StepView

_POINTS = 48
_LOBE_BEAMS = 1.2
#: The scatter below zero must exceed that of noise by so many times its error.
_SURE = 2.0
#: A residual is taken to reach so many times its scatter.
_TAIL = 5.0


def subtracted(nominee: Nominee, view: StepView) -> list[Doubt]:
    """The sky is never negative. Where a light curve wanders below zero, errors of gain and position are at work.

    A residual has lobes that become several sources, so the light curves of the nearest ones count too.
    """
    near = view.neighbours(nominee.source, _LOBE_BEAMS * view.image(nominee.image_id).beam.major)
    doubts = [doubt for source in (nominee.source, *near[:2].tolist()) for doubt in _below_zero(source, nominee, view)]
    return sorted(doubts, key=lambda doubt: -doubt.explains)[:1]


def _below_zero(source: int, nominee: Nominee, view: StepView) -> list[Doubt]:
    """Subtracting the mean sky lowers the whole curve of a real event, so a level a little below zero is harmless."""
    curve = view.light_curve(source, view.image(nominee.image_id).band_id, _POINTS)
    is_during = np.isin(curve.image_id, nominee.during or nominee.image_id)
    # A subtracted source may really dip, but then it does not also stand above zero at other times.
    if source != nominee.source or not np.isfinite(curve.excess_sigma[~is_during]).any():
        curve, is_during = curve[~is_during], is_during[~is_during]
    if not len(curve):
        return []
    level, noise = min(float(np.median(curve.peak_flux)), 0), float(np.median(curve.peak_flux_err))
    sigmas = (curve.peak_flux - level) / curve.peak_flux_err
    below = sigmas[sigmas < 0]
    scatter = math.sqrt(np.mean(below**2)) if len(below) else 0
    is_rough = len(below) and scatter >= 1 + _SURE / math.sqrt(len(below))
    wander = _TAIL * math.sqrt(scatter**2 - 1) if is_rough else 0
    # A residual that has been well below zero will rise as far above it.
    swing = 2 * max(-level / noise - 1 - _SURE / math.sqrt(len(curve)), 0)
    # Nor can such a source lose more flux than it has.
    sunk = -float(curve.peak_flux[is_during].mean()) if nominee.change < 0 and is_during.any() else 0
    explains = max(math.hypot(wander, swing) * noise, sunk)
    return [Doubt("subtracted", math.hypot(scatter, level / noise), explains)] if explains else []

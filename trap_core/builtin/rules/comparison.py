"""How large and how sure a change is: from the pixels where they can be had, else from the light curve."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trap_core import sky
from trap_core.builtin.difference import difference
from trap_core.config import Config
from trap_core.contracts import Flag, ImageContext, StepView, TiedPoints

#: Points with these flags are set aside, and the source is judged by its others.
UNRELIABLE = int(Flag.EDGE | Flag.FIT_FAILED | Flag.BEYOND_PRIMARY_BEAM)
#: A change is sought within this many beams of a point source, and over a resolved one out to about its FWHM.
_POINT_REACH, _LONGEST_REACH = 0.4, 5.0
_SAME_FREQUENCY = 0.05


class Change(NamedTuple):
    """Fluxes are in Jy."""

    size: float
    error: float
    #: The compact flux before or without the change.
    before: float
    during: tuple[int, ...]
    baseline: tuple[int, ...]
    #: Where it is, if not at the source.
    position: tuple[float, float] | None
    evidence: dict[str, float]

    @property
    def significance(self) -> float:
        return abs(self.size) / self.error


def same_channel(first: ImageContext, second: ImageContext) -> bool:
    """Whether a source's spectrum can make little difference between two images of one band."""
    one, other = first.plane, second.plane
    if one.freq is None or other.freq is None:
        return True
    return abs(one.freq - other.freq) <= max(
        _SAME_FREQUENCY * one.freq, (one.bandwidth or 0) / 2, (other.bandwidth or 0) / 2
    )


def change_in_curve(during: TiedPoints, baseline: TiedPoints) -> Change:
    (now, now_err), (before, before_err) = _mean(during), _mean(baseline)
    noise = math.hypot(now_err, before_err)
    scale = _scale_error(during, baseline) * _steady_flux(before, now)
    ids, baseline_ids = (tuple(each.image_id.tolist()) for each in (during, baseline))
    return Change(
        now - before,
        math.hypot(noise, scale),
        before,
        ids,
        baseline_ids,
        None,
        {"noise": noise, "calibration_error": scale},
    )


def change_in_pixels(
    view: StepView,
    source: int,
    during: TiedPoints,
    baseline: Sequence[int],
    scale_err: float,
    config: Config,
    sign: int = 0,
) -> Change | None:
    """``None`` if the pixels cannot be had, or are not wanted. ``scale_err`` is the fractional error of the ratio."""
    settings = config.transients
    if not settings.compare_pixels or not (found := difference(view, source, during.image_id.tolist(), baseline)):
        return None
    beam = math.sqrt(abs(np.linalg.det(found.axes)))
    size = np.fmax(view.sources.widest_fit[source], 0) / beam
    bump = found.strongest(min(max(_POINT_REACH, 0.8 * size), _LONGEST_REACH), sign)
    if bump is None:
        return Change(0.0, found.noise, 0.0, found.during_ids, found.baseline_ids, None, {})
    errors = {
        "noise": found.noise,
        "calibration_error": scale_err * _steady_flux(bump.before, bump.before + bump.change),
        "subtraction_error": settings.subtraction_error * math.hypot(bump.steady, bump.diffuse / 2),
    }
    position = found.position(bump.place) if np.hypot(*bump.place) > _POINT_REACH else None
    evidence = errors | {"steady_flux": bump.steady, "common_beam": beam}
    return Change(
        bump.change, math.hypot(*errors.values()), bump.before, found.during_ids, found.baseline_ids, position, evidence
    )


def compare(
    view: StepView, source: int, during: TiedPoints, baseline: TiedPoints, config: Config, sign: int = 0
) -> Change:
    scale_err = _scale_error(during, baseline)
    in_pixels = change_in_pixels(view, source, during, baseline.image_id.tolist(), scale_err, config, sign)
    return in_pixels or change_in_curve(during, baseline)


def owner(view: StepView, source: int, change: Change, image_id: int) -> int:
    """The source nearest to a change, among those with a point in its image."""
    if change.position is None or view.sources.monitored[source]:
        return source
    measured = np.concatenate(
        [[source], *(each.sources for each in view.new_points if each.image.image_id == image_id)]
    )
    measured = measured[~view.sources.monitored[measured]]
    return int(
        measured[sky.separation(*change.position, view.sources.ra[measured], view.sources.dec[measured]).argmin()]
    )


def _mean(points: TiedPoints) -> tuple[float, float]:
    weights = points.peak_flux_err**-2
    return float(np.average(points.peak_flux, weights=weights)), float(weights.sum() ** -0.5)


def _scale_error(*sides: TiedPoints) -> float:
    """The fractional calibration error of the ratio of two means."""
    return math.sqrt(sum(np.mean(side.flux_scale_err**2) / len(side) for side in sides))


def _steady_flux(before: float, after: float) -> float:
    """The flux on which a gain error acts. A gain is a factor, so it cannot make a source appear or vanish."""
    return math.sqrt(max(before, 0) * max(after, 0))

"""The running numbers that tell, without reading a light curve, whether it has left its baseline or settled again."""

from enum import IntEnum, auto

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.rules.comparison import UNRELIABLE
from trap_core.contracts import TiedPoints
from trap_core.sky import Floats

#: A point this many σ from the baseline opens an episode, and is worth a closer look.
DEPARTURE_SIGMA = 4.0
#: It must also be this fraction of the flux, so that the small wobbles of a bright source open none.
_DEPARTURE_FRACTION = 0.05
#: The recent mean forgets at this rate, and so spans about seven points.
_MEMORY = 0.75
#: Within an episode, a point is calm if it is nearer to those before it than this share of the largest departure.
_CALM_SHARE = 0.25
#: A new level counts as the source's usual one after this many times the points that end an episode.
_USUAL_AFTER = 4


class Sum(IntEnum):
    """Of peak fluxes, unless a name says otherwise. The baseline is all since the last episode ended."""

    #: All points of the baseline, and the reliable ones.
    POINTS = 0
    USED = auto()
    WEIGHT = auto()
    MEAN = auto()
    CHI_SQUARE = auto()
    TOTAL_WEIGHT = auto()
    TOTAL_MEAN = auto()
    RECENT_WEIGHT = auto()
    RECENT_MEAN = auto()
    #: The variance of the recent mean, times the square of its weight.
    RECENT_VARIANCE = auto()
    #: Of the whole curve: blind detections, with two for one that is far above the threshold.
    DETECTIONS = auto()
    #: The largest departure of the open episode; 0 if there is none.
    AMPLITUDE = auto()
    #: The level before the episode, the points that showed it, and whether the source is still displaced from it.
    USUAL = auto()
    USUAL_POINTS = auto()
    DISPLACED = auto()
    #: The calm points at the end of the open episode: all, those deep enough to show it, and their sums.
    CALM_POINTS = auto()
    CALM_DEEP = auto()
    CALM_WEIGHT = auto()
    CALM_MEAN = auto()
    #: The ``measurement_id`` at which the last episode ended.
    ENDED = auto()


def variances(sums: Floats, points: TiedPoints) -> tuple[Floats, Floats]:
    """Of the points' peaks and totals if they were at the baseline, with the calibration error."""
    peak, total = (
        np.where(sums[Sum.USED] > 0, sums[mean], own)
        for mean, own in ((Sum.MEAN, points.peak_flux), (Sum.TOTAL_MEAN, points.int_flux))
    )
    fraction = points.flux_scale_err
    return points.peak_flux_err**2 + (fraction * peak) ** 2, points.int_flux_err**2 + (fraction * total) ** 2


def departs(change: Floats, variance: Floats, least: Floats, sigma: float = DEPARTURE_SIGMA) -> NDArray[np.bool_]:
    return np.asarray(change**2 > np.maximum(sigma**2 * variance, least**2))


def add_points(state: Floats, points: TiedPoints, margin: float, quiet_points: int, min_change: float) -> Floats:
    sums, usable = state.T, points.flags & UNRELIABLE == 0
    variance, total_variance = variances(sums, points)
    weight, total_weight = usable / variance, usable / total_variance
    change, total_change = points.peak_flux - sums[Sum.MEAN], points.int_flux - sums[Sum.TOTAL_MEAN]
    with np.errstate(divide="ignore"):
        jumps = departs(change, variance + 1 / sums[Sum.WEIGHT], _DEPARTURE_FRACTION * sums[Sum.MEAN])
        jumps |= departs(
            total_change, total_variance + 1 / sums[Sum.TOTAL_WEIGHT], _DEPARTURE_FRACTION * sums[Sum.TOTAL_MEAN]
        )
    jumps &= usable
    is_usual = (sums[Sum.AMPLITUDE] == 0) & (sums[Sum.DISPLACED] == 0)
    np.copyto(sums[Sum.USUAL], sums[Sum.MEAN], where=is_usual)
    np.copyto(sums[Sum.USUAL_POINTS], sums[Sum.USED], where=is_usual)

    sums[Sum.POINTS] += 1
    sums[Sum.USED] += usable
    sums[Sum.DETECTIONS] += usable * (np.isfinite(points.excess_sigma) + 1.0 * (points.excess_sigma >= margin))
    earlier_weight = sums[Sum.WEIGHT].copy()
    sums[Sum.CHI_SQUARE] += (
        change**2 * earlier_weight * _add(sums[Sum.WEIGHT], sums[Sum.MEAN], points.peak_flux, weight)
    )
    _add(sums[Sum.TOTAL_WEIGHT], sums[Sum.TOTAL_MEAN], points.int_flux, total_weight)
    sums[Sum.RECENT_WEIGHT] *= _MEMORY
    sums[Sum.RECENT_VARIANCE] = _MEMORY**2 * sums[Sum.RECENT_VARIANCE] + weight
    _add(sums[Sum.RECENT_WEIGHT], sums[Sum.RECENT_MEAN], points.peak_flux, weight)
    sums[Sum.DISPLACED] *= (sums[Sum.USED] < _USUAL_AFTER * quiet_points) | (sums[Sum.AMPLITUDE] > 0)

    if (rows := np.flatnonzero(jumps | (sums[Sum.AMPLITUDE] > 0))).size:
        part = state[rows]
        size = np.where(jumps, np.maximum(np.abs(change), DEPARTURE_SIGMA * points.peak_flux_err), 0)[rows]
        _follow_episodes(part.T, points[rows], weight[rows], size, quiet_points, min_change)
        state[rows] = part
    return state


def _follow_episodes(
    sums: Floats, points: TiedPoints, weight: Floats, jump: Floats, quiet_points: int, min_change: float
) -> None:
    """An episode ends with a run of calm points, which become the new baseline."""
    flux, usable = points.peak_flux, weight > 0
    opens = sums[Sum.AMPLITUDE] == 0
    amplitude = sums[Sum.AMPLITUDE] = np.maximum(sums[Sum.AMPLITUDE], jump)
    error = np.hypot(points.peak_flux_err, points.flux_scale_err * flux)
    is_restless = np.abs(flux - sums[Sum.CALM_MEAN]) > np.maximum(DEPARTURE_SIGMA * error, _CALM_SHARE * amplitude)
    sums[Sum.CALM_POINTS : Sum.CALM_MEAN + 1] *= ~(opens | (usable & is_restless))
    sums[Sum.CALM_POINTS] += 1
    sums[Sum.CALM_DEEP] += usable & (3 * points.peak_flux_err <= amplitude)
    _add(sums[Sum.CALM_WEIGHT], sums[Sum.CALM_MEAN], flux, usable / error**2)

    if (ended := np.flatnonzero(sums[Sum.CALM_DEEP] >= quiet_points)).size:
        level, usual, calm_weight = (sums[column, ended] for column in (Sum.CALM_MEAN, Sum.USUAL, Sum.CALM_WEIGHT))
        sums[: Sum.DETECTIONS, ended] = 0
        sums[Sum.POINTS, ended] = sums[Sum.USED, ended] = sums[Sum.CALM_POINTS, ended]
        sums[Sum.WEIGHT, ended], sums[Sum.MEAN, ended] = calm_weight, level
        sums[Sum.TOTAL_WEIGHT, ended], sums[Sum.TOTAL_MEAN, ended] = (
            points.int_flux_err[ended] ** -2,
            points.int_flux[ended],
        )
        sums[Sum.DISPLACED, ended] = np.abs(level - usual) > np.maximum(
            min_change * np.abs(usual), 3 * calm_weight**-0.5
        )
        sums[Sum.AMPLITUDE, ended], sums[Sum.ENDED, ended] = 0, points.measurement_id[ended]


def _add(weights: Floats, mean: Floats, value: Floats, weight: Floats) -> Floats:
    """Update a weighted mean in place. Gives the new point's share of the weight."""
    weights += weight
    share = weight / np.maximum(weights, np.finfo(float).tiny)
    mean += (value - mean) * share
    return np.asarray(share)

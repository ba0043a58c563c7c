"""Tests of light curves. Values and weights (inverse variances) have a row for each curve, in order of time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trap_core.sky import Floats, Indices
from trap_searches.sweep import kernels

Bools = NDArray[np.bool_]
#: Each box is so much wider than the last, which loses at most 7% of an event's significance.
_WIDER = 1.3
#: A period fits at least so many times into the series, which has at least so many images.
FEWEST_CYCLES, _FEWEST_TO_FOLD = 3, 16
_MOST_FREQUENCIES = 8192


def residuals(values: Floats, weights: Floats) -> Floats:
    """About each curve's weighted mean."""
    total = np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
    return np.asarray(values - (weights * values).sum(axis=-1, keepdims=True) / total)


def box_widths(count: int) -> Indices:
    return np.unique(np.rint(_WIDER ** np.arange(math.log(max(0.75 * count, 1), _WIDER) + 1e-9)).astype(int))


def boxes(values: Floats, weights: Floats) -> Iterator[Floats]:
    """For each width, the σ by which the box at each start differs from the rest of the curve.

    That is Σ w (x − mean) / √(W (1 − W / Σ w)), where W is the weight within the box.
    """
    excess, weight = (
        np.pad(each.cumsum(axis=1), [(0, 0), (1, 0)]) for each in (weights * residuals(values, weights), weights)
    )
    total = np.maximum(weight[:, -1:], 1e-300)
    for width in box_widths(values.shape[1]):
        inside = weight[:, width:] - weight[:, :-width]
        inside *= 1 - inside / total
        yield (excess[:, width:] - excess[:, :-width]) / np.sqrt(np.where(inside > 1e-9 * total, inside, np.inf))


def box_scatters(values: Floats, weights: Floats) -> Floats:
    """From curves of empty sky, the scatter of each width's σ. It exceeds 1 if the noise is correlated in time."""
    scatters = []
    for width, sigmas in zip(box_widths(values.shape[1]), boxes(values, weights), strict=True):
        sample = sigmas[:, ::width]
        sample = np.abs(sample[sample != 0])
        scatters.append(beyond_chance(1.4826 * np.median(sample), len(sample) / 2.7, 3) if len(sample) else 1.0)
    return np.array(scatters)


def beyond_chance(scatter: float, samples: float, sigmas: float = 2) -> float:
    """The ``scatter`` of so many values, if chance cannot have raised it from 1; else 1."""
    return float(scatter) if scatter > 1 + sigmas / math.sqrt(2 * max(samples, 1)) else 1.0


class Boxes(NamedTuple):
    sigma: Floats
    start: Indices
    #: An index into ``box_widths``.
    level: Indices


def best_boxes(values: Floats, weights: Floats, scatters: Floats) -> Boxes:
    """Of either sign."""
    starts, heights = [], []
    for scatter, sigmas in zip(scatters, boxes(values, weights), strict=True):
        starts.append(np.abs(sigmas).argmax(axis=1))
        heights.append(np.abs(sigmas[np.arange(len(values)), starts[-1]]) / scatter)
    level = np.argmax(heights, axis=0)
    return Boxes(np.max(heights, axis=0), np.array(starts)[level, np.arange(len(values))], level)


def contrast(weights: Floats, during: Bools) -> Floats:
    """The filter whose product with one curve is its mean ``during`` some images, less its mean in the others."""
    return np.asarray(np.where(during, weights / weights[during].sum(), -weights / weights[~during].sum()))


def highest_points(values: Floats, weights: Floats) -> Bools:
    """Of one curve, the highest points: as many as make the most significant step up from the rest."""
    order = np.argsort(np.where(weights > 0, -values, np.inf))[: np.count_nonzero(weights) - 1]
    inside = weights[order].cumsum()
    sigmas = (weights * residuals(values, weights))[order].cumsum() / np.sqrt(inside * (1 - inside / weights.sum()))
    return np.isin(np.arange(len(values)), order[: sigmas.argmax() + 1])


def variance_sigma(chi_square: NDArray[Any], freedom: NDArray[Any]) -> Floats:
    """The Gaussian σ that is as rare as this χ² (Wilson & Hilferty 1931)."""
    spread = 2 / (9 * np.maximum(freedom, 1))
    return np.asarray((np.cbrt(chi_square / np.maximum(freedom, 1)) - 1 + spread) / np.sqrt(spread))


def fold_frequencies(times: Floats) -> Floats:
    """In Hz. Neighbours drift apart by the narrowest pulse over the whole series."""
    steps = np.diff(np.unique(times))
    if len(steps) + 1 < _FEWEST_TO_FOLD:
        return np.empty(0)
    span, drift = steps.sum(), kernels.PULSE_BINS[0] / kernels.PHASE_BINS
    cycles = FEWEST_CYCLES + drift * np.arange(_MOST_FREQUENCIES)
    return np.asarray(cycles[cycles <= span / np.median(steps) / 2] / span)


def best_pulses(times: Floats, frequencies: Floats, values: Floats, weights: Floats) -> tuple[Floats, Floats, Bools]:
    """Fold each curve. Gives the σ of its best train of pulses, their frequency, and which points they hold."""
    total = weights.sum(axis=1, keepdims=True)
    parts = (weights * residuals(values, weights) / np.sqrt(total), weights / total)
    square, frequency, start, width = kernels.fold(
        times, frequencies, *(np.ascontiguousarray(each.T, np.float32) for each in parts)
    )
    phase = (times * frequency[:, None] * kernels.PHASE_BINS).astype(int)
    return np.sqrt(square), frequency, (phase - start[:, None]) % kernels.PHASE_BINS < width[:, None]

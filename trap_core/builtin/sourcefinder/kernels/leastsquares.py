"""Weighted least squares for a group of Gaussians, with the errors that correlated noise gives them.

The unknowns are the ``free`` parameters of the first Gaussian, then those of the second, and so on.
"""

import math

import numpy as np

from trap_core.builtin.sourcefinder.kernels.gaussians import (
    ANGLE,
    MAJOR,
    MINOR,
    PEAK,
    Form,
    X,
    Y,
    distance2,
    gaussian,
    own_form,
)
from trap_core.builtin.sourcefinder.kernels.jit import compiled, inlined
from trap_core.builtin.sourcefinder.kernels.patch import COLUMN, ROW, VALUE, WEIGHT
from trap_core.builtin.sourcefinder.kernels.scene import Integers
from trap_core.sky import Floats

#: A fit has converged when a step moves the model by less than this fraction of the rms.
_TOLERANCE = 0.02
_MOST_STEPS = 60


@inlined
def linearise(patch: Floats, group: Floats, free: Integers, design: Floats, products: Floats) -> None:
    """Put the derivatives, then the residual, in the rows of ``design``, and their weighted products in ``products``.

    That is the normal matrix, bordered by the gradient, with χ² in the last corner.
    """
    last, size = len(design) - 1, patch.shape[1]
    residual = design[last]
    for k in range(size):
        residual[k] = patch[VALUE, k]
    for i in range(len(group)):
        form = a, b, c, d = own_form(group, i)
        peak, x, y, major, minor = group[i, PEAK], group[i, X], group[i, Y], group[i, MAJOR], group[i, MINOR]
        # The member's last row holds its shape until that row's own turn.
        shape = design[max((i + 1) * len(free) - 1, 0)]
        for k in range(size):
            value = gaussian(distance2(form, patch[COLUMN, k] - x, patch[ROW, k] - y))
            left = residual[k] - peak * value
            shape[k] = value
            residual[k] = left
        for j in range(len(free)):
            # Each derivative is the model times a polynomial in the distances along and across the major axis.
            is_x, is_y, slopes = free[j] == X, free[j] == Y, design[i * len(free) + j]
            constant = 1.0 if free[j] == PEAK else 0.0
            by_along, by_across = peak * (a * is_x + b * is_y), peak * (c * is_x + d * is_y)
            by_along2, by_across2 = peak / major * (free[j] == MAJOR), peak / minor * (free[j] == MINOR)
            by_both = peak * (major / minor - minor / major) * (free[j] == ANGLE)
            for k in range(size):
                dx, dy = patch[COLUMN, k] - x, patch[ROW, k] - y
                along, across = a * dx + b * dy, c * dx + d * dy
                slopes[k] = shape[k] * (
                    constant
                    + along * (by_along + by_along2 * along + by_both * across)
                    + across * (by_across + by_across2 * across)
                )
    for p in range(last + 1):
        for q in range(p + 1):
            total = 0.0
            for k in range(size):
                total += patch[WEIGHT, k] * design[p, k] * design[q, k]
            products[p, q] = products[q, p] = total


@inlined
def factorise(products: Floats, damping: float, factor: Floats) -> None:
    """The Cholesky factor of the normal matrix with its diagonal raised. An unknown without effect is left still."""
    for p in range(len(factor)):
        for q in range(p + 1):
            total = products[p, q] * (1 + damping if p == q else 1.0)
            for k in range(q):
                total -= factor[p, k] * factor[q, k]
            if p == q:
                factor[p, p] = math.sqrt(total) if total > 0 else np.inf
            else:
                factor[p, q] = total / factor[q, q]


@inlined
def solve(factor: Floats, vector: Floats) -> None:
    """Replace a right-hand side by the solution."""
    for p in range(len(factor)):
        for k in range(p):
            vector[p] -= factor[p, k] * vector[k]
        vector[p] /= factor[p, p]
    for p in range(len(factor) - 1, -1, -1):
        for k in range(p + 1, len(factor)):
            vector[p] -= factor[k, p] * vector[k]
        vector[p] /= factor[p, p]


@compiled
def minimise(patch: Floats, group: Floats, free: Integers, rms: float, design: Floats, factor: Floats) -> bool:
    """Improve a group by Levenberg–Marquardt steps, and say whether they converged.

    ``design`` and ``factor`` are left as ``covariance`` needs them.
    """
    count = len(factor)
    products, step = np.empty((count + 1, count + 1)), np.empty(count)
    negligible = 0.0
    for k in range(patch.shape[1]):
        negligible += patch[WEIGHT, k] * (_TOLERANCE * rms) * (_TOLERANCE * rms) / len(group)
    damping, best, converged = 1e-4, np.inf, False
    for _ in range(_MOST_STEPS):
        linearise(patch, group, free, design, products)
        if not products[count, count] <= best:
            _move(group, free, step, -1.0)
            damping, best = max(10 * damping, 1e-2), np.inf
            continue
        damping, best = damping / 3 if best < np.inf else damping, products[count, count]
        factorise(products, damping, factor)
        for p in range(count):
            step[p] = products[count, p]
        solve(factor, step)
        gain = 0.0
        for p in range(count):
            gain += step[p] * products[count, p]
        if not math.isfinite(gain):
            break
        _restrain(group, free, step)
        _move(group, free, step, 1.0)
        if gain < negligible + 1e-7 * best:
            converged = True
            break
    factorise(products, 1e-10, factor)
    return converged


@inlined
def _restrain(group: Floats, free: Integers, step: Floats) -> None:
    """Keep axes positive, and stop the angle of a round source from spinning."""
    for p in range(len(step)):
        parameter = free[p % len(free)]
        if parameter >= MAJOR:
            limit = 0.5 if parameter == ANGLE else 0.5 * group[p // len(free), parameter]
            step[p] = min(max(step[p], -limit), limit)


@inlined
def _move(group: Floats, free: Integers, step: Floats, sign: float) -> None:
    for p in range(len(step)):
        group[p // len(free), free[p % len(free)]] += sign * step[p]


@compiled
def covariance(patch: Floats, design: Floats, factor: Floats, beam: Form, first: int, count: int) -> Floats:
    """The covariance of ``count`` unknowns from ``first`` on, in noise of unit rms whose autocorrelation is the beam.

    Each unknown responds to the pixels through a row of H = (JᵀWJ)⁻¹JᵀW, so this is H C Hᵀ. No variance is less than
    white noise would give.
    """
    size, response = patch.shape[1], _response(patch, design, factor, first, count)
    result, work = np.empty((count, count)), np.empty((3, size))
    along, across, correlation = work[0], work[1], work[2]
    for k in range(size):
        along[k] = beam[0] * patch[COLUMN, k] + beam[1] * patch[ROW, k]
        across[k] = beam[2] * patch[COLUMN, k] + beam[3] * patch[ROW, k]
    for p in range(count):
        for q in range(count):
            result[p, q] = 0.0
    for k in range(size):
        u, v = along[k], across[k]
        # Whole vectors of four; what lies beyond the diagonal is then cleared.
        stop = min(k + 4 - k % 4, size)
        for m in range(stop):
            value = gaussian((along[m] - u) * (along[m] - u) + (across[m] - v) * (across[m] - v))
            correlation[m] = value if m < k else 0.5 if m == k else 0.0
        for p in range(count):
            total = 0.0
            for m in range(stop):
                total += correlation[m] * response[p, m]
            for q in range(count):
                result[p, q] += total * response[q, k]
    for p in range(count):
        for q in range(p + 1):
            result[p, q] = result[q, p] = result[p, q] + result[q, p]
        white = 0.0
        for k in range(size):
            white += response[p, k] * response[p, k]
        result[p, p] = max(result[p, p], white)
    return result


@compiled
def _response(patch: Floats, design: Floats, factor: Floats, first: int, count: int) -> Floats:
    response, inverse = np.empty((count, patch.shape[1])), np.empty(len(factor))
    for p in range(count):
        for q in range(len(factor)):
            inverse[q] = q == first + p
        solve(factor, inverse)
        for k in range(patch.shape[1]):
            response[p, k] = 0.0
        for q in range(len(factor)):
            share = inverse[q]
            for k in range(patch.shape[1]):
                response[p, k] += share * design[q, k] * patch[WEIGHT, k]
    return response

"""Robust fits of smooth functions of position, with as much freedom as the data support."""

from functools import cache
from typing import NamedTuple

import numpy as np

from trap_core.sky import Floats

NODES = 17
_SIGMA_PER_MAD = 1.4826
_HIGHEST_DEGREE = 8
_POINTS_PER_TERM = 3
#: A point this many σ from the fit of the others has no weight.
_OUTLIER = 5.0
#: A freer model must lower the cross-validated χ² by this much.
_WORTHWHILE = 6.0
_ROUNDS = 4


class Surface(NamedTuple):
    """The first axis of ``nodes``, ``own`` and ``typical`` is that of the quantities that were fitted together."""

    #: On a grid over the unit square; one node if the fit is constant.
    nodes: Floats
    #: The error of the fit on that grid.
    error: Floats
    #: At each point, as fitted without it.
    own: Floats
    typical: Floats
    #: About the fit, beyond the points' own errors.
    scatter: float


def fit_surface(x: Floats, y: Floats, values: Floats, variance: Floats, may_vary: bool) -> Surface:
    """Choose among zero, a constant and polynomials by leave-one-out cross-validation.

    ``x`` and ``y`` run from −1 to 1 across the image. Each row of ``values`` is a quantity with this ``variance``.
    """
    count, typical = len(x), median(values)
    residual = values - typical[:, None]
    scatter = _excess(residual, variance) * np.sqrt(count / (count - 1))
    # Where a constant leaves no more than the noise, there is nothing else to find.
    is_flat = np.minimum(residual**2 / variance, 9).mean() < 1 + 2 * np.sqrt(2 / values.size)
    sizes = [
        terms for terms in _sizes() if terms <= 1 or (may_vary and not is_flat and terms * _POINTS_PER_TERM <= count)
    ]
    design = _design(x, y, sizes[-1])
    for _ in range(1 if is_flat else _ROUNDS):
        total = variance + scatter**2
        root = np.maximum(1 - (residual**2).mean(axis=0) / total / _OUTLIER**2, 1e-6) / np.sqrt(total)
        # The models are nested, so one factorisation holds the fit and the leverages of each.
        q, r = np.linalg.qr(design * root[:, None])
        projected = (values * root) @ q
        nested = np.arange(sizes[-1])[:, None] < sizes
        fitted = (projected[:, None, :] * q) @ nested / root[:, None]
        left_out = (values[..., None] - fitted) / np.maximum(1 - q**2 @ nested, 1e-3)[None]
        loss = 4 * np.log1p((left_out**2).sum(axis=0) / total[:, None] / 4).sum(axis=0)
        best = int(np.argmax(loss <= loss.min() + _WORTHWHILE * (count > 2) / 2))
        residual = left_out[..., best]
        scatter = _excess(residual, variance)

    own, terms = values - residual, sizes[best]
    if terms <= 1:
        typical = projected[:, 0] / r[0, 0]
        return Surface((typical * terms)[:, None, None], np.abs(1 / r[:1, :1]), own, typical, scatter)
    response = _node_design()[:, :terms] @ np.linalg.inv(r[:terms, :terms])
    # Far from every point a polynomial runs away, while the true function does not.
    trusted = fitted[:, root * np.sqrt(total) > 0.1, best]
    low, high = (
        edge + side * np.ptp(trusted, axis=1, keepdims=True) / 4
        for edge, side in ((trusted.min(axis=1, keepdims=True), -1), (trusted.max(axis=1, keepdims=True), 1))
    )
    nodes = np.clip(projected[:, :terms] @ response.T, low, high).reshape(-1, NODES, NODES)
    error = np.minimum(np.sqrt((response**2).sum(axis=1)), (high - low).max()).reshape(NODES, NODES)
    return Surface(nodes, error, np.clip(own, low, high), typical, scatter)


def median(values: Floats) -> Floats:
    """Along the last axis; several times quicker than NumPy's on short arrays."""
    ordered, count = np.sort(values), values.shape[-1]
    return np.asarray(ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2


def _excess(residual: Floats, variance: Floats) -> float:
    """The scatter that, added to each point's error, gives the pulls the median size of Gaussian ones."""
    # A pull is at most the median size exactly when the added variance is at least this.
    return float(np.sqrt(np.maximum(median(((_SIGMA_PER_MAD * residual) ** 2 - variance).ravel()), 0)))


@cache
def _sizes() -> list[int]:
    """The number of terms of each model."""
    return [(degree + 1) * (degree + 2) // 2 for degree in range(-1, _HIGHEST_DEGREE + 1)]


def _design(x: Floats, y: Floats, terms: int) -> Floats:
    """Products of Chebyshev polynomials, in order of degree."""
    if terms == 1:
        return np.ones((len(x), 1))
    in_x, in_y = np.transpose([(n - k, k) for n in range(_HIGHEST_DEGREE + 1) for k in range(n + 1)][:terms])
    along_x, along_y = np.cos(np.arccos(np.clip([x, y], -1, 1))[..., None] * np.arange(in_x.max() + 1))
    return np.asarray(along_x[:, in_x] * along_y[:, in_y])


@cache
def _node_design() -> Floats:
    x, y = np.meshgrid(*[np.linspace(-1, 1, NODES)] * 2)
    return _design(x.ravel(), y.ravel(), _sizes()[-1])

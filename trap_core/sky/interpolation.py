"""Values between the nodes of a regular grid."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from trap_core.sky.spherical import Floats, Indices


def bilinear(nodes: NDArray[Any], column: Floats, row: Floats) -> Floats:
    """Interpolate along the last two axes, at fractional indices. Beyond the outermost nodes it is constant."""
    left, right, across = _bracket(column, nodes.shape[-1])
    below, above, up = _bracket(row, nodes.shape[-2])
    lower = nodes[..., below, left] * (1 - across) + nodes[..., below, right] * across
    upper = nodes[..., above, left] * (1 - across) + nodes[..., above, right] * across
    return np.asarray(lower * (1 - up) + upper * up)


def _bracket(position: Floats, count: int) -> tuple[Indices, Indices, Floats]:
    position = np.clip(position, 0, count - 1)
    first = np.nan_to_num(position).astype(np.intp)
    return first, np.minimum(first + 1, count - 1), position - first

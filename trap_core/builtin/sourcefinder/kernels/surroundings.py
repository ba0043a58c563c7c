"""What the pixels around a fitted source say about it."""

import numpy as np

from trap_core.builtin.sourcefinder.kernels.gaussians import (
    ONE_FWHM,
    PEAK,
    Form,
    X,
    Y,
    box_of,
    distance2,
    gaussian,
    own_form,
)
from trap_core.builtin.sourcefinder.kernels.jit import compiled, inlined
from trap_core.builtin.sourcefinder.kernels.patch import COLUMN, ROW, VALUE, patch_of, subtract
from trap_core.builtin.sourcefinder.kernels.scene import Integers, Pixels, Scene
from trap_core.sky import Floats

_NEARBY_BEAMS = 3


@inlined
def lowest_near(pixels: Pixels, beam: Form, x: float, y: float) -> float:
    """The lowest pixel in a box that reaches three beams to each side."""
    left, right, bottom, top = box_of(beam, x, y, _NEARBY_BEAMS * _NEARBY_BEAMS * ONE_FWHM, pixels.shape)
    # Four rows at a time, so that no minimum waits for another.
    a = b = c = d = np.float32(np.inf)
    for row in range(bottom, top, 4):
        first, second = np.uint64(row), np.uint64(min(row + 1, top - 1))
        third, fourth = np.uint64(min(row + 2, top - 1)), np.uint64(min(row + 3, top - 1))
        for column in range(np.uint64(left), np.uint64(max(right, left))):
            a, b = _lower(pixels[first, column], a), _lower(pixels[second, column], b)
            c, d = _lower(pixels[third, column], c), _lower(pixels[fourth, column], d)
    return float(_lower(_lower(a, b), _lower(c, d)))


@inlined
def _lower(value: np.float32, lowest: np.float32) -> np.float32:
    """A blank ``value`` is passed over."""
    return value if value < lowest else lowest


@compiled
def wing_excess(scene: Scene, table: Floats, source: int, nearby: Integers) -> float:
    """How much more flux an unweighted fit finds than the tapered one: about 0.3 of the peak per extra beam area."""
    patch = patch_of(scene, table[source : source + 1], False)
    subtract(patch, table, nearby)
    form, x, y = own_form(table, source), table[source, X], table[source, Y]
    overlap = norm = 0.0
    for k in range(patch.shape[1]):
        shape = gaussian(distance2(form, patch[COLUMN, k] - x, patch[ROW, k] - y))
        overlap += shape * patch[VALUE, k]
        norm += shape * shape
    return float(overlap / norm - table[source, PEAK])

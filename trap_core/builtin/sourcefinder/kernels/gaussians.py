"""Elliptical Gaussians, one to a row of a table.

The centre is in pixels. The shape is on the sky (σ in arcseconds, radians from north through east), so that it can be
held or fitted there whatever the pixel grid. The row ends with the matrix from pixels to arcseconds east and north.
"""

import math

import numpy as np

from trap_core.builtin.sourcefinder.kernels.jit import compiled, inlined
from trap_core.builtin.sourcefinder.kernels.scene import Integers
from trap_core.sky import Floats

PEAK, X, Y, MAJOR, MINOR, ANGLE, EAST_X, EAST_Y, NORTH_X, NORTH_Y = range(10)
PARAMETERS, COLUMNS = 6, 10
#: The squared distance, in σ, of one FWHM.
ONE_FWHM = 8 * math.log(2)

#: The matrix, row by row, that turns a step in pixels into σ along and across the major axis.
Form = tuple[float, float, float, float]


@inlined
def form_of(table: Floats, i: int, major: float, minor: float, angle: float) -> Form:
    """The form that this shape has at the place of a row."""
    sin, cos = math.sin(angle), math.cos(angle)
    return (
        (table[i, EAST_X] * sin + table[i, NORTH_X] * cos) / major,
        (table[i, EAST_Y] * sin + table[i, NORTH_Y] * cos) / major,
        (table[i, EAST_X] * cos - table[i, NORTH_X] * sin) / minor,
        (table[i, EAST_Y] * cos - table[i, NORTH_Y] * sin) / minor,
    )


@inlined
def own_form(table: Floats, i: int) -> Form:
    return form_of(table, i, table[i, MAJOR], table[i, MINOR], table[i, ANGLE])


@inlined
def distance2(form: Form, dx: float, dy: float) -> float:
    """The squared length of a step, in σ."""
    along, across = form[0] * dx + form[1] * dy, form[2] * dx + form[3] * dy
    return along * along + across * across


@inlined
def gaussian(squared: float) -> float:
    """exp(−squared / 2), to 10⁻¹¹. A call of ``math.exp`` would keep its loop from using vector instructions."""
    x = min(squared, 200.0) * (-1 / 128)
    value = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    value *= value
    value *= value
    value *= value
    value *= value
    value *= value
    return value * value


@inlined
def covariance_of(form: Form) -> tuple[float, float, float]:
    """The variance along x, the covariance, and the variance along y, in pixels."""
    a, b, c, d = form
    scale = 1 / ((a * d - b * c) * (a * d - b * c))
    return (b * b + d * d) * scale, -(a * b + c * d) * scale, (a * a + c * c) * scale


@inlined
def box_of(form: Form, x: float, y: float, limit: float, shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    """The starts and stops of the columns and rows within a squared distance, kept to the image."""
    xx, _, yy = covariance_of(form)
    wide, high = math.sqrt(limit * xx), math.sqrt(limit * yy)
    return (
        math.ceil(max(x - wide, 0.0)),
        math.floor(min(x + wide, shape[1] - 1.0)) + 1,
        math.ceil(max(y - high, 0.0)),
        math.floor(min(y + high, shape[0] - 1.0)) + 1,
    )


@compiled
def rows_of(table: Floats, chosen: Integers) -> Floats:
    rows = np.empty((len(chosen), COLUMNS))
    for i in range(len(chosen)):
        for j in range(COLUMNS):
            rows[i, j] = table[chosen[i], j]
    return rows


@inlined
def keep_nearest(chosen: Integers, distances: Floats, count: int, item: int, distance: float) -> int:
    """Insert an item into a list in order of distance, dropping the furthest when full. Returns the new count."""
    place = count
    while place > 0 and distances[place - 1] > distance:
        if place < len(chosen):
            chosen[place], distances[place] = chosen[place - 1], distances[place - 1]
        place -= 1
    if place < len(chosen):
        chosen[place], distances[place] = item, distance
    return min(count + 1, len(chosen))

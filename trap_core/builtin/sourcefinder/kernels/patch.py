"""The pixels that a fit uses, and their weights.

Where noise is correlated like the beam, the wings of a point source repeat what its core has told, and add noise of
their own. Weighting by the cube of the beam brings flux within 2% of the best possible scatter, and position within 5%.
"""

import math

import numpy as np

from trap_core.builtin.sourcefinder.kernels.gaussians import (
    ONE_FWHM,
    PEAK,
    Form,
    X,
    Y,
    box_of,
    covariance_of,
    distance2,
    gaussian,
    own_form,
)
from trap_core.builtin.sourcefinder.kernels.jit import compiled, inlined
from trap_core.builtin.sourcefinder.kernels.scene import Integers, Pixels, Scene, maps_at
from trap_core.sky import Floats

#: The rows of a patch, which has a column for each pixel so that loops over the pixels vectorise.
COLUMN, ROW, VALUE, WEIGHT = range(4)
_TAPER_POWER = 3.0
#: A patch ends at this squared distance, in σ of its window, where a Gaussian has fallen to 3%.
_RIM = 7.0
#: The least variance of a window, in pixels, which keeps enough pixels under an undersampled beam.
_NARROWEST = 0.35
#: A window is thinned to between one and four times this many pixels, which bounds the time of any fit.
_TAPERED_PIXELS, _FLAT_PIXELS = 100, 400


@compiled
def patch_of(scene: Scene, group: Floats, tapered: bool) -> Floats:
    """The live pixels under a group of Gaussians, less the background; tapered, or else weighted equally."""
    windows, stops = np.empty((len(group), 5)), np.empty(len(group))
    room = 0
    for i in range(len(group)):
        form, stride = _window(own_form(group, i), tapered)
        windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3] = form
        windows[i, 4] = stride
        left, right, bottom, top = box_of(form, group[i, X], group[i, Y], _RIM, scene.pixels.shape)
        room += (max(right - left, 0) // stride + 1) * (max(top - bottom, 0) // stride + 1)
    taken = np.empty((4, room))
    count = 0
    for i in range(len(group)):
        stops[i] = count = _take_pixels(scene.pixels, group, windows, i, taken, count)
    patch = np.empty((4, count))
    _fill(scene, taken, windows, stops, 1.0 if tapered else 0.0, patch)
    return patch


@inlined
def _take_pixels(pixels: Pixels, group: Floats, windows: Floats, i: int, taken: Floats, count: int) -> int:
    """Add a member's pixels to the ``count`` that are taken, with their squared distances in place of weights."""
    form, stride = (windows[i, 0], windows[i, 1], windows[i, 2], windows[i, 3]), int(windows[i, 4])
    x, y = group[i, X], group[i, Y]
    left, right, row, top = box_of(form, x, y, _RIM, pixels.shape)
    while row < top:
        column = left
        while column < right:
            distance, value = distance2(form, column - x, row - y), pixels[np.uint64(row), np.uint64(column)]
            if len(group) > 1 and distance <= _RIM:
                distance = _shared_distance(group, windows, i, column, row)
            # Every pixel is written, and only a wanted one counted, since a branch here cannot be predicted.
            k = np.uint64(count)
            taken[COLUMN, k], taken[ROW, k], taken[VALUE, k], taken[WEIGHT, k] = column, row, value, distance
            count += (distance <= _RIM) & (value == value)
            column += stride
        row += stride
    return count


@inlined
def _fill(scene: Scene, taken: Floats, windows: Floats, stops: Floats, taper: float, patch: Floats) -> None:
    for k in range(patch.shape[1]):
        column, row = taken[COLUMN, k], taken[ROW, k]
        patch[COLUMN, k], patch[ROW, k], patch[VALUE, k] = column, row, taken[VALUE, k] - maps_at(scene, column, row)[0]
    for i in range(len(stops)):
        area = windows[i, 4] * windows[i, 4]
        for k in range(np.uint64(stops[i - 1] if i else 0), np.uint64(stops[i])):
            patch[WEIGHT, k] = area * gaussian(taper * taken[WEIGHT, k])


@inlined
def _window(form: Form, tapered: bool) -> tuple[Form, int]:
    xx, xy, yy = covariance_of(form)
    narrowest = (xx + yy) / 2 - math.sqrt((xx - yy) * (xx - yy) / 4 + xy * xy)
    power = min(_TAPER_POWER if tapered else 1.0, narrowest / _NARROWEST)
    area = math.pi * _RIM * math.sqrt(xx * yy - xy * xy) / power
    stride = max(int(math.sqrt(area / (_TAPERED_PIXELS if tapered else _FLAT_PIXELS))), 1)
    scale = math.sqrt(power)
    return (form[0] * scale, form[1] * scale, form[2] * scale, form[3] * scale), stride


@inlined
def _shared_distance(group: Floats, windows: Floats, member: int, column: int, row: int) -> float:
    """The distance to the nearest member, or infinity if the pixel is left to a finer or an earlier window."""
    nearest = np.inf
    for j in range(len(group)):
        form = (windows[j, 0], windows[j, 1], windows[j, 2], windows[j, 3])
        distance = distance2(form, column - group[j, X], row - group[j, Y])
        precedes = windows[j, 4] < windows[member, 4] or (windows[j, 4] == windows[member, 4] and j < member)
        if precedes and distance <= _RIM:
            return np.inf
        nearest = min(nearest, distance)
    return nearest


@inlined
def subtract(patch: Floats, table: Floats, chosen: Integers) -> None:
    """Take some Gaussians of a table out of a patch."""
    for i in chosen:
        form, peak, x, y = own_form(table, i), table[i, PEAK], table[i, X], table[i, Y]
        for k in range(patch.shape[1]):
            patch[VALUE, k] -= peak * gaussian(distance2(form, patch[COLUMN, k] - x, patch[ROW, k] - y))


@inlined
def is_cut(pixels: Pixels, form: Form, x: float, y: float) -> bool:
    """Whether the edge or a blank pixel is within one FWHM."""
    xx, _, yy = covariance_of(form)
    wide, high = math.sqrt(ONE_FWHM * xx), math.sqrt(ONE_FWHM * yy)
    if x - wide <= -1 or x + wide >= pixels.shape[1] or y - high <= -1 or y + high >= pixels.shape[0]:
        return True
    left, right, bottom, top = box_of(form, x, y, ONE_FWHM, pixels.shape)
    for row in range(bottom, top):
        for column in range(left, right):
            if (
                math.isnan(pixels[np.uint64(row), np.uint64(column)])
                and distance2(form, column - x, row - y) <= ONE_FWHM
            ):
                return True
    return False

"""The one pass over every pixel: where the peaks are, and which pixels are alive."""

import numpy as np

from trap_core.builtin.sourcefinder.kernels.jit import inlined, kernel
from trap_core.builtin.sourcefinder.kernels.scene import Integers, IntegerTable, Pixels, Scene, bracket, pixel_at


@kernel
def scan(scene: Scene, sigma: float, spans: IntegerTable, peaks: Integers, edges: Integers, counts: Integers) -> None:
    """List, as flat indices, the local maxima above ``sigma`` and the ends of the runs of live pixels.

    Runs lie within the columns ``spans[row]``. ``counts`` gets the lengths of both lists, which may exceed the room
    that was given.
    """
    pixels = scene.pixels
    rows, columns = pixels.shape
    lower, upper = np.empty(columns, np.float32), np.empty(columns, np.float32)
    above_threshold = np.zeros((columns + 7) // 8 * 8, np.uint8)
    in_eights = above_threshold.view(np.uint64)
    loaded, peak_count, edge_count = -1, 0, 0
    for row in range(rows):
        start, stop = spans[row, 0], spans[row, 1]
        below, above, up = bracket((row - scene.y_origin) * scene.y_scale, scene.rms.shape[0])
        if int(below) != loaded:
            _threshold_along(scene, below, sigma, lower)
            _threshold_along(scene, above, sigma, upper)
            loaded = int(below)
        line, share = pixels[row], np.float32(up)
        for column in range(columns):
            above_threshold[column] = line[column] > lower[column] + share * (upper[column] - lower[column])
        edge_count = _add_runs(line[start:stop], row * columns + start, edges, edge_count)
        for eight in range(len(in_eights)):
            if in_eights[eight]:
                for column in range(8 * eight, 8 * eight + 8):
                    if above_threshold[column] and _is_summit(pixels, column, row):
                        peak_count = _append(peaks, peak_count, row * columns + column)
    counts[0], counts[1] = peak_count, edge_count


@inlined
def _threshold_along(scene: Scene, node_row: np.uint64, sigma: float, threshold: Pixels) -> None:
    level, rms = scene.background[node_row], scene.rms[node_row]
    for column in range(len(threshold)):
        left, right, across = bracket((column - scene.x_origin) * scene.x_scale, len(rms))
        first, second = level[left] + sigma * rms[left], level[right] + sigma * rms[right]
        threshold[column] = first + across * (second - first)


@inlined
def _is_summit(pixels: Pixels, column: int, row: int) -> bool:
    """Whether no neighbour is higher. Of equal ones, the first counts."""
    value = pixels[row, column]
    # This settles most pixels.
    if (pixel_at(pixels, column - 1, row) >= value) | (pixel_at(pixels, column + 1, row) > value):
        return False
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            other = pixel_at(pixels, column + dx, row + dy)
            if other > value or (other == value and 3 * dy + dx < 0):
                return False
    return True


@inlined
def _append(items: Integers, count: int, item: int) -> int:
    if count < len(items):
        items[count] = item
    return count + 1


@inlined
def _add_runs(line: Pixels, offset: int, edges: Integers, count: int) -> int:
    has_blank = has_live = False
    for i in range(len(line)):
        has_blank |= line[i] != line[i]
        has_live |= line[i] == line[i]
    if not has_live:
        return count
    if not has_blank:
        return _append(edges, _append(edges, count, offset), offset + len(line))
    inside = False
    for i in range(len(line) + 1):
        if inside != (i < len(line) and line[i] == line[i]):
            count, inside = _append(edges, count, offset + i), not inside
    return count

"""Grow each peak into its island, and sum the moments of its parts (Swinbank et al. 2015, 4.3.2 to 4.3.4)."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.sourcefinder.kernels.deblend import COLUMN, RMS, ROW, VALUE, Thresholds, deblend
from trap_core.builtin.sourcefinder.kernels.jit import compiled, inlined, kernel
from trap_core.builtin.sourcefinder.kernels.scene import Integers, Scene, Table, maps_at
from trap_core.sky import Floats

#: A part's row starts with its highest pixel, as in an island's table. The sums are of value × offset from that pixel.
ISLAND, SUM, SUM_X, SUM_Y, SUM_XX, SUM_XY, SUM_YY = range(4, 11)
PART_COLUMNS = 11
#: The states of a pixel, besides 0. A peak that no island has reached yet is ``_PEAK``.
_PEAK, _SEEN = 1, 3
#: Two bits for each pixel, so a row of it is a quarter as long as the image's.
States = Annotated[NDArray[np.uint8], 2]


@kernel
def find_parts(scene: Scene, peaks: Integers, seeds: Integers, limits: Thresholds, state: States, parts: Table) -> int:
    """Fill rows of ``parts`` for each island that holds one of ``seeds``, which are some of ``peaks``.

    ``state`` and ``parts`` start as zeros. Returns the number of parts, which may exceed the room that was given.
    """
    columns = scene.pixels.shape[1]
    for peak in peaks:
        _mark(state, peak % columns, peak // columns, _PEAK)
    island = np.empty((4 * columns + 1024, 4))
    count = 0
    for number in range(len(seeds)):
        row, column = seeds[number] // columns, seeds[number] % columns
        if _state_at(state, column, row) == _SEEN:
            continue
        island, size, summits = _flood(scene, column, row, limits.analysis, state, island)
        pixels = island[:size]
        owner = deblend(pixels, limits) if summits > 1 and limits.levels != 0 else _all_to_highest(pixels)
        count = _add_parts(pixels, owner, number, parts, count)
    return count


@inlined
def _state_at(state: States, column: int, row: int) -> int:
    return int(state[np.uint64(row), np.uint64(column >> 2)]) >> 2 * (column & 3) & 3


@inlined
def _mark(state: States, column: int, row: int, bits: int) -> None:
    state[np.uint64(row), np.uint64(column >> 2)] |= bits << 2 * (column & 3)


@compiled
def _flood(scene: Scene, column: int, row: int, sigma: float, state: States, island: Floats) -> tuple[Floats, int, int]:
    """The table, which may have been enlarged, with its number of pixels and of peaks."""
    level, rms = maps_at(scene, float(column), float(row))
    island[0, COLUMN], island[0, ROW] = column, row
    island[0, VALUE], island[0, RMS] = scene.pixels[row, column] - level, rms
    _mark(state, column, row, _SEEN)
    done, size, summits = 0, 1, 1
    while True:
        done, size, found = _spread(scene, sigma, state, island, done, size)
        summits += found
        if done == size:
            return island, size, summits
        larger = np.empty((4 * len(island), 4))
        for i in range(size):
            for j in range(4):
                larger[i, j] = island[i, j]
        island = larger


@inlined
def _spread(scene: Scene, sigma: float, state: States, island: Floats, done: int, size: int) -> tuple[int, int, int]:
    """Add the neighbours of the table's pixels, a run at a time, until there are no more or the table is full."""
    rows, columns = scene.pixels.shape
    summits = 0
    while done < size <= len(island) - 3 * columns:
        left = right = int(island[done, COLUMN])
        row = int(island[done, ROW])
        done += 1
        while done < size and island[done, ROW] == row and left - 1 <= island[done, COLUMN] <= right + 1:
            left, right = min(left, int(island[done, COLUMN])), max(right, int(island[done, COLUMN]))
            done += 1
        for y in range(max(row - 1, 0), min(row + 2, rows)):
            for x in range(max(left - 1, 0), min(right + 2, columns)):
                if _state_at(state, x, y) != _SEEN:
                    size, found = _add_run(scene, sigma, state, island, size, x, y)
                    summits += found
    return done, size, summits


@inlined
def _add_run(
    scene: Scene, sigma: float, state: States, island: Floats, size: int, start: int, y: int
) -> tuple[int, int]:
    """Add a pixel, if it is high enough, and all such that adjoin it in its row. Gives the size and the peaks met."""
    first, summits = size, 0
    for x, direction in ((start, 1), (start - 1, -1)):
        while 0 <= x < scene.pixels.shape[1] and _state_at(state, x, y) != _SEEN:
            level, rms = maps_at(scene, float(x), float(y))
            value, was = scene.pixels[np.uint64(y), np.uint64(x)] - level, _state_at(state, x, y)
            _mark(state, x, y, _SEEN)
            if not value > sigma * rms:
                break
            island[size, COLUMN], island[size, ROW], island[size, VALUE], island[size, RMS] = x, y, value, rms
            size, summits, x = size + 1, summits + (was == _PEAK), x + direction
        if size == first:
            break
    return size, summits


@compiled
def _all_to_highest(island: Floats) -> Integers:
    highest = 0
    for i in range(len(island)):
        if island[i, VALUE] > island[highest, VALUE]:
            highest = i
    owner = np.empty(len(island), np.int64)
    for i in range(len(island)):
        owner[i] = highest
    return owner


@compiled
def _add_parts(island: Floats, owner: Integers, number: int, parts: Floats, count: int) -> int:
    part_of = np.empty(len(island), np.int64)
    for i in range(len(island)):
        if owner[i] == i:
            part_of[i] = count
            if count < len(parts):
                parts[count, ISLAND] = number
                for j in range(4):
                    parts[count, j] = island[i, j]
            count += 1
    if count > len(parts):
        return count
    for i in range(len(island)):
        part, value = part_of[owner[i]], island[i, VALUE]
        dx, dy = island[i, COLUMN] - parts[part, COLUMN], island[i, ROW] - parts[part, ROW]
        parts[part, SUM] += value
        parts[part, SUM_X] += value * dx
        parts[part, SUM_Y] += value * dy
        parts[part, SUM_XX] += value * dx * dx
        parts[part, SUM_XY] += value * dx * dy
        parts[part, SUM_YY] += value * dy * dy
    return count

"""The loops over pixels and over periods. ``maps`` are those of a ``Placement``."""

import numpy as np
from numpy.typing import NDArray

from trap_core.sky import Floats
from trap_searches.jit import kernel
from trap_searches.regridding import Pixels

#: A fold has this many bins of phase, and looks for a pulse in each run of these numbers of them.
PHASE_BINS = 32
PULSE_BINS = (2, 4, 8)
_ZERO, _ONE, _LEAST_SHARE, _TINY = np.float32(0), np.float32(1), np.float32(1e-3), np.float32(1e-30)


@kernel
def _tie(pixels: Pixels, maps: Pixels, row: int, spacing: int, values: Pixels, weights: Pixels) -> None:
    """One row's tied values and their weights, which are both zero where it is blank."""
    j, up, step = row // spacing, np.float32(row % spacing / spacing), np.float32(1 / spacing)
    down = _ONE - up
    for i in range(maps.shape[2] - 1):
        level = maps[0, j, i] * down + maps[0, j + 1, i] * up
        gain = maps[1, j, i] * down + maps[1, j + 1, i] * up
        weight = maps[2, j, i] * down + maps[2, j + 1, i] * up
        level_slope = (maps[0, j, i + 1] * down + maps[0, j + 1, i + 1] * up - level) * step
        gain_slope = (maps[1, j, i + 1] * down + maps[1, j + 1, i + 1] * up - gain) * step
        weight_slope = (maps[2, j, i + 1] * down + maps[2, j + 1, i + 1] * up - weight) * step
        for k in range(min(spacing, len(pixels) - i * spacing)):
            # An unsigned index spares the test for a negative one, which would keep the loop from being vectorised.
            n, along = np.uint64(i * spacing + k), np.float32(np.int32(k))
            value = (pixels[n] - level - level_slope * along) * (gain + gain_slope * along)
            values[n] = value if value == value else _ZERO
            weights[n] = weight + weight_slope * along if value == value else _ZERO


@kernel
def add_to_mean(pixels: Pixels, maps: Pixels, spacing: int, sums: Pixels) -> None:
    """``sums`` holds, for each pixel, Σ weight × value, Σ weight and the number of values."""
    values, weights = np.empty(pixels.shape[1], np.float32), np.empty(pixels.shape[1], np.float32)
    for row in range(len(pixels)):
        _tie(pixels[row], maps, row, spacing, values, weights)
        for n in range(len(values)):
            sums[0, row, n] += weights[n] * values[n]
            sums[1, row, n] += weights[n]
            sums[2, row, n] += _ONE if weights[n] > 0 else _ZERO


@kernel
def _test(excess: Pixels, weight: Pixels, per_weight: Pixels, floor: Pixels, best: Pixels) -> None:
    """Keep the largest square of a box's change over its error."""
    for n in range(len(best)):
        # A box with none or all of the weight has no excess. The two limits keep it from dividing by zero.
        inverse_variance = weight[n] * max(_ONE - weight[n] * per_weight[n], _LEAST_SHARE)
        square = excess[n] * excess[n] / (inverse_variance * (_ONE + floor[n] * inverse_variance) + _TINY)
        # The larger of the two. A plain maximum becomes a masked store, which some processors do very slowly.
        best[n] = (square + best[n] + abs(square - best[n])) * np.float32(0.5)


@kernel
def _subtract(values: Pixels, weight: Pixels, mean: Pixels, chi_square: Pixels) -> None:
    """Turn values into weight × (value − mean)."""
    for n in range(len(values)):
        residual = values[n] - mean[n]
        values[n] = weight[n] * residual
        chi_square[n] += weight[n] * residual * residual


@kernel
def _join(block: Pixels, last: Pixels) -> None:
    """Add the last block to this one, and keep this one in its place."""
    for n in range(len(block)):
        block[n], last[n] = block[n] + last[n], block[n]


@kernel
def filter_batch(
    batch: Pixels, maps: Pixels, spacing: int, first: int, count: int, scene: Pixels, blocks: Pixels, found: Pixels
) -> None:
    """Pass images ``first``... of ``count`` through boxes of 1, 2, 4... images that overlap by half.

    Only the latest block of each width is kept, in ``blocks`` (row, level, sum or weight, column). So memory grows
    with the logarithm of the number of images. ``scene`` holds each pixel's mean, the inverse of its whole weight
    and the square of its systematic error. ``found`` gets the square of the best box's significance, and χ².
    """
    excess, weight = np.empty(batch.shape[2], np.float32), np.empty(batch.shape[2], np.float32)
    for row in range(batch.shape[1]):
        mean, per_weight, floor = scene[0, row], scene[1, row], scene[2, row]
        best, chi_square = found[0, row], found[1, row]
        for image in range(len(batch)):
            _tie(batch[image, row], maps[image], row, spacing, excess, weight)
            _subtract(excess, weight, mean, chi_square)
            _test(excess, weight, per_weight, floor, best)
            for level in range(blocks.shape[1]):
                is_second = (first + image) >> level & 1
                last_excess, last_weight = blocks[row, level, 0], blocks[row, level, 1]
                _join(excess, last_excess)
                _join(weight, last_weight)
                _test(excess, weight, per_weight, floor, best)
                if not is_second:
                    if first + image < count - 1:
                        break
                    # The last block has no partner, and goes on alone.
                    for n in range(len(excess)):
                        excess[n], weight[n] = last_excess[n], last_weight[n]


@kernel
def gather(
    pixels: Pixels,
    maps: Pixels,
    spacing: int,
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    values: Pixels,
    weights: Pixels,
) -> None:
    """The tied values of the 3 × 3 pixels about some that are not on the border. A blank among them gives no weight."""
    here = np.empty(3)
    for n in range(len(rows)):
        j, i = rows[n] // spacing, columns[n] // spacing
        up, across = rows[n] % spacing / spacing, columns[n] % spacing / spacing
        for m in range(3):
            below = maps[m, j, i] * (1 - across) + maps[m, j, i + 1] * across
            here[m] = below * (1 - up) + (maps[m, j + 1, i] * (1 - across) + maps[m, j + 1, i + 1] * across) * up
        weights[n] = here[2]
        for m in range(9):
            value = (pixels[rows[n] + m // 3 - 1, columns[n] + m % 3 - 1] - here[0]) * here[1]
            values[n, m] = value if value == value else 0
            weights[n] = weights[n] if value == value else 0


@kernel
def fold(times: Floats, frequencies: Floats, excess: Pixels, weights: Pixels) -> Floats:
    """For each column, the highest pulse: the square of its σ, its frequency, first bin and number of bins.

    ``excess`` is weight × (value − mean), with a row for each time. Each column's weights add up to 1.
    """
    count = excess.shape[1]
    best, sums = np.zeros((4, count)), np.empty((PHASE_BINS, 2, count), np.float32)
    pulse, squares = np.empty((2, count), np.float32), np.empty(count, np.float32)
    for frequency in frequencies:
        sums.fill(0)
        for t in range(len(times)):
            phase = int(times[t] * frequency * PHASE_BINS) % PHASE_BINS
            for n in range(count):
                sums[phase, 0, n] += excess[t, n]
                sums[phase, 1, n] += weights[t, n]
        for start in range(PHASE_BINS):
            pulse.fill(0)
            for width in range(1, PULSE_BINS[-1] + 1):
                phase = (start + width - 1) % PHASE_BINS
                for n in range(count):
                    pulse[0, n] += sums[phase, 0, n]
                    pulse[1, n] += sums[phase, 1, n]
                if width in PULSE_BINS:
                    for n in range(count):
                        squares[n] = pulse[0, n] * abs(pulse[0, n]) / (pulse[1, n] * (_ONE - pulse[1, n]))
                    for n in range(count):
                        if squares[n] > best[0, n] and 0 < pulse[1, n] < 0.75:
                            best[0, n], best[1, n], best[2, n], best[3, n] = squares[n], frequency, start, width
    return best

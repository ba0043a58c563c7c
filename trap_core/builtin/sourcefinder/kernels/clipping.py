"""Background and rms of one cell, by iterative clipping (Swinbank et al. 2015, section 4.3.1)."""

import math

import numpy as np

from trap_core.builtin.sourcefinder.kernels.jit import compiled, inlined, kernel
from trap_core.builtin.sourcefinder.kernels.scene import Cube, IntegerTable, PixelGrid, Pixels

#: With fewer independent pixels than this the corrections diverge, and clipping eats the noise itself.
FEWEST_INDEPENDENT = 16.0
_CROWDED = 0.3
_QUARTILES_PER_SIGMA = 1.349
#: The median is interpolated from the counts beyond this many σ on either side, which needs no sorting.
_MEDIAN_BRACKET = 0.25
_SOURCE_SIGMA = 5.0


@inlined
def clip_limit(independent: float) -> float:
    """The n at which half an independent pixel is lost on average: erfc(n / √2) = 1 / (2 N)."""
    n = math.sqrt(2 * math.log(independent))
    for _ in range(4):
        tail = math.erfc(n / math.sqrt(2))
        n += math.log(2 * independent * tail) * tail * math.sqrt(math.pi / 2) * math.exp(n * n / 2)
    return n


@inlined
def unbiased_rms(variance: float, independent: float, limit: float) -> float:
    """σ from the variance of correlated pixels that were clipped at ``limit`` σ.

    s² = variance × N / (N − 1) × E / (E − 2n exp(−n² / 2)), with E = √(2π) erf(n / √2), and σ = s / c₄.
    """
    kept = math.sqrt(2 * math.pi) * math.erf(limit / math.sqrt(2))
    unclipped = variance * kept / (kept - 2 * limit * math.exp(-limit * limit / 2))
    c4 = 1 - 1 / (4 * independent) - 7 / (32 * independent * independent)
    return math.sqrt(unclipped * independent / (independent - 1)) / c4


@inlined
def background_of(mean: float, median: float, rms: float) -> float:
    """The median in a crowded cell, else the mode as Bertin & Arnouts (1996) estimate it."""
    return median if abs(mean - median) >= _CROWDED * rms else 2.5 * median - 1.5 * mean


@kernel
def measure_cells(
    pixels: PixelGrid, rows: IntegerTable, columns: IntegerTable, per_beam: float, fewest: int, results: Cube
) -> None:
    """Put the background, rms and lowest sample of each cell in ``results[:, j, i]``.

    The samples are the pixels at ``rows[j]`` and ``columns[i]``, of which ``per_beam`` fill a beam. A cell that is
    flat, or has under ``fewest`` live samples, is left alone.
    """
    height, width = rows.shape[1], columns.shape[1]
    cells = np.empty((len(columns), height * width), np.float32)
    for j in range(len(rows)):
        for y in range(height):
            line = pixels[rows[j, y]]
            for i in range(len(columns)):
                for x in range(width):
                    cells[i, np.uint64(y * width + x)] = line[np.uint64(columns[i, x])]
        for i in range(len(columns)):
            samples = cells[i]
            live, results[2, j, i] = _count_and_lowest(samples)
            if live < fewest:
                continue
            median, noise = _rough_estimate(samples)
            for _ in range(2):
                count, level, noise = _clip(samples, median, noise, per_beam)
                if 5 * count < live or not noise > 0:
                    break
                results[0, j, i], results[1, j, i], median = level, noise, level
                if not _blank_sources(samples, width, np.float32(level + _SOURCE_SIGMA * noise)):
                    break


@inlined
def _count_and_lowest(samples: Pixels) -> tuple[int, float]:
    count, lowest = 0, np.float32(np.inf)
    for value in samples:
        count += value == value
        if value < lowest:
            lowest = value
    return count, float(lowest)


@compiled
def _rough_estimate(samples: Pixels) -> tuple[float, float]:
    """Median and rms from the quartiles of a few scattered samples, so that bright pixels cost no extra rounds."""
    few, count = np.empty(33), 0
    for step in range(len(samples)):
        value = samples[step * 7919 % len(samples)]
        if math.isnan(value):
            continue
        place = count
        while place > 0 and few[place - 1] > value:
            few[place], place = few[place - 1], place - 1
        few[place], count = value, count + 1
        if count == len(few):
            break
    if count == 0:
        return np.nan, np.nan
    spread = (few[3 * count // 4] - few[count // 4]) / _QUARTILES_PER_SIGMA
    return few[count // 2], spread if spread > 0 else (few[count - 1] - few[0]) / 4


@inlined
def _clip(samples: Pixels, median: float, rms: float, per_beam: float) -> tuple[int, float, float]:
    """Clip about the median until nothing changes. Gives the number of samples kept, the background and the rms."""
    count, mean = len(samples), median
    for _ in range(40):
        limit = clip_limit(max(count / per_beam, FEWEST_INDEPENDENT))
        count, below, above, total, squares = _sums(samples, median, rms, limit)
        if count < 2:
            return 0, np.nan, np.nan
        offset, variance = total / count, max(squares / count - total * total / (count * count), 0.0)
        scale = unbiased_rms(variance, max(count / per_beam, FEWEST_INDEPENDENT), limit)
        shift = min(max(_MEDIAN_BRACKET * (above - below) / max(count - above - below, count / 6), -1.0), 1.0)
        mean, median, rms = median + offset * rms, median + shift * rms, scale * rms
        if abs(shift) < 0.01 and abs(scale - 1) < 0.002:
            break
    return count, background_of(mean, median, rms), rms


@inlined
def _sums(samples: Pixels, median: float, rms: float, limit: float) -> tuple[int, int, int, float, float]:
    """Over the samples within ``limit`` σ: the counts in all and on each side, the sum, and the sum of squares."""
    centre, scale, widest, bracket = (
        np.float32(median),
        np.float32(1 / rms),
        np.float32(limit),
        np.float32(_MEDIAN_BRACKET),
    )
    zero, one = np.float32(0), np.float32(1)
    count = below = above = total = squares = zero
    for i in range(len(samples)):
        value = (samples[i] - centre) * scale
        inside = abs(value) <= widest
        value = value if inside else zero
        count += one if inside else zero
        below += one if value < -bracket else zero
        above += one if value > bracket else zero
        total += value
        squares += value * value
    return int(count), int(below), int(above), float(total), float(squares)


@inlined
def _blank_sources(samples: Pixels, width: int, ceiling: np.float32) -> bool:
    """Blank the samples above a ceiling, and their neighbours, whose faint wings no clipping could remove."""
    height, found = len(samples) // width, False
    for place in range(len(samples)):
        if samples[place] > ceiling:
            found = True
            for y in range(max(place // width - 1, 0), min(place // width + 2, height)):
                for x in range(max(place % width - 1, 0), min(place % width + 2, width)):
                    # Bright samples that are still to come must stay, to blank their own neighbours.
                    if samples[y * width + x] <= ceiling:
                        samples[y * width + x] = np.nan
            samples[place] = np.nan
    return found

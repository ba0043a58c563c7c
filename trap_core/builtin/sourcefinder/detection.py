"""Which pixels are searched, the threshold, and the parts of the islands above it."""

import math

import numpy as np

from trap_core.builtin.sourcefinder.kernels.deblend import COLUMN, EVERY_LEVEL, RMS, ROW, VALUE, Thresholds
from trap_core.builtin.sourcefinder.kernels.islands import PART_COLUMNS, find_parts
from trap_core.builtin.sourcefinder.kernels.peaks import scan
from trap_core.builtin.sourcefinder.kernels.scene import Integers, Scene
from trap_core.builtin.sourcefinder.settings import SourceFinderSettings
from trap_core.contracts import Coverage
from trap_core.sky import Floats

#: Below this height the formula for the number of noise peaks fails.
_LOWEST_FDR_SIGMA = 2.5


def detect(scene: Scene, settings: SourceFinderSettings, sigma: float) -> tuple[Floats, Coverage]:
    """A row for each part of every island with a peak above ``sigma`` in the searched area, and that area."""
    rows, columns = scene.pixels.shape
    spans = _searched_spans(rows, columns, settings)
    peaks = edges = np.empty(0, np.int64)
    counts = np.array([16384, 4 * rows], np.int64)
    while counts[0] > len(peaks) or counts[1] > len(edges):
        peaks, edges = np.empty(counts[0], np.int64), np.empty(counts[1], np.int64)
        scan(scene, float(sigma), spans, peaks, edges, counts)
    searched = Coverage((rows, columns), _joined(edges[: counts[1]]))

    levels = EVERY_LEVEL if settings.deblend_levels is None else settings.deblend_levels
    limits = Thresholds(
        float(sigma),
        float(settings.analysis_sigma),
        float(settings.deblend_sigma),
        levels,
        float(settings.deblend_fraction),
    )
    peaks = peaks[: counts[0]]
    seeds = peaks[np.searchsorted(searched.edges, peaks, side="right") % 2 == 1]
    parts, count = np.zeros((0, PART_COLUMNS)), len(peaks)
    while count > len(parts):
        parts = np.zeros((count, PART_COLUMNS))
        count = find_parts(scene, peaks, seeds, limits, np.zeros((rows, (columns + 3) // 4), np.uint8), parts)
    return parts[:count], searched


def fdr_threshold(
    scene: Scene, settings: SourceFinderSettings, alpha: float, beam_area: float, scatter: float
) -> float:
    """The threshold of Benjamini & Hochberg (1995), applied to peaks.

    The k highest are accepted for the largest k at which noise alone would give at most α k peaks so high.
    """
    lowest = max(settings.analysis_sigma, _LOWEST_FDR_SIGMA)
    parts, searched = detect(scene, settings, lowest)
    beams = searched.size / beam_area
    parts = parts[searched.holds(parts[:, COLUMN], parts[:, ROW])]
    heights = np.sort(parts[:, VALUE] / parts[:, RMS])[::-1]
    passed = np.flatnonzero(noise_peaks(heights, beams, scatter) <= alpha * np.arange(1, len(heights) + 1))
    accepted = passed[-1] + 1 if len(passed) else 1
    trials = lowest + np.arange(0, 20, 0.002)
    strict_enough = noise_peaks(trials, beams, scatter) <= alpha * accepted
    return float(trials[strict_enough.argmax() if strict_enough.any() else -1])


def noise_peaks(height: Floats, beams: float, scatter: float = 0.0) -> Floats:
    """How many peaks above a height of 2.5σ or more are expected in this many beam areas of beam-correlated noise.

    That is u exp(−u² / 2) / √(2π) for each beam (Adler 1981). Maps whose rms has this fractional ``scatter`` also have
    a background that is out by twice as much, and both widen the distribution of heights.
    """
    true_height = height / np.sqrt(1 + scatter**2 * (height**2 + 4))
    return np.asarray(beams * true_height * np.exp(-(true_height**2) / 2) / math.sqrt(2 * math.pi))


def _searched_spans(rows: int, columns: int, settings: SourceFinderSettings) -> Integers:
    """The start and stop of the searched columns in each row."""
    margin = min(settings.margin_pixels, rows, columns)
    start, stop = np.full(rows, margin), np.full(rows, columns - margin)
    if settings.radius_pixels is not None:
        room = min(settings.radius_pixels, rows + columns) ** 2 - (np.arange(rows) - (rows - 1) / 2) ** 2
        half = np.where(room >= 0, np.sqrt(np.abs(room)), -1)
        start = np.maximum(start, np.ceil((columns - 1) / 2 - half))
        stop = np.minimum(stop, np.floor((columns - 1) / 2 + half) + 1)
    stop[:margin] = stop[rows - margin :] = 0
    return np.stack([start, np.maximum(start, stop)], axis=1).astype(np.int64)


def _joined(edges: Integers) -> Integers:
    """Runs that go on from one row into the next become one."""
    keep = np.ones(len(edges), bool)
    keep[1:-1:2] = keep[2::2] = edges[1:-1:2] != edges[2::2]
    return edges[keep]

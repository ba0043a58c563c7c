"""The search of one tile, which is what a worker does.

Coarse filters over all pixels pick the most promising. Only their light curves get the full set of tests.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from trap_core.contracts import ImageContext, ReadPixels, SkyGrid, Window
from trap_core.sky import Floats, Indices
from trap_searches.regridding import Nodes, grown
from trap_searches.sweep import filters, kernels, trials
from trap_searches.sweep.changes import Change, Leftovers, flicker, step
from trap_searches.sweep.cube import Cube, Filtered
from trap_searches.sweep.filters import Bools

#: The noise of the differences is measured in cells of this many beams a side.
_CELL_BEAMS = 12
#: It is taken to be at least this fraction of the images' own.
_LEAST_NOISE = 0.25
#: The most light curves for the boxes, for the variance and the fold, and of empty sky; and the most points in all.
_CURVES, _POINTS = np.array([1500, 400, 1000]), 1_500_000


def search_tile(
    images: Sequence[ImageContext],
    read: ReadPixels,
    *,
    grid: SkyGrid,
    window: Sequence[int],
    taken: Sequence[SkyGrid],
    subtraction_error: float,
    rate: float,
    level: float,
) -> dict[str, Any]:
    """Search a ``window`` of a ``grid``, except where one of the grids that are ``taken`` covers it.

    Gives the ``trials`` of each test at ``level`` σ; the ``peaks`` that would pass if there were no other
    tile; the ids of the images that are ``gone``; and the number of ``pixels`` searched.
    """
    beam = float(np.median([each.beam.in_pixels(grid)[0] for each in images[:: len(images) // 16 + 1]]))
    core = Window(*window)
    outer = grown(core, math.ceil(2 * beam) + 1, grid.shape)
    cube = Cube(images, read, grid.cut(outer), beam)
    result: dict[str, Any] = {"trials": {}, "peaks": [], "gone": [], "pixels": 0}
    if len(cube.images) < 2:
        return result
    maps = cube.filter(subtraction_error)
    searched = np.zeros(cube.grid.shape, bool)
    searched[
        np.s_[
            core.y_start - outer.y_start : core.y_stop - outer.y_start,
            core.x_start - outer.x_start : core.x_stop - outer.x_start,
        ]
    ] = True
    searched &= ndimage.minimum_filter(maps.n_images, 3, mode="constant") >= 2
    positions = cube.grid.to_sky(*np.nonzero(searched)[::-1]) if taken else ()
    if taken:
        searched[searched] = ~np.any([other.holds(*other.to_pixel(*positions)) for other in taken], axis=0)
    if searched.any():
        search = _Search(cube, maps, searched, beam, subtraction_error, level)
        result |= {
            "trials": search.trials,
            "peaks": list(search.peaks(rate)),
            "pixels": int(maps.n_images[searched].sum(dtype=float)),
        }
    return result | {"gone": sorted(cube.gone)}


class _Search:
    def __init__(
        self, cube: Cube, maps: Filtered, searched: Bools, beam: float, subtraction_error: float, level: float
    ) -> None:
        self._cube, self._leftovers = cube, Leftovers(cube.placements, subtraction_error)
        self._times = np.array([(each.time - cube.images[0].time).total_seconds() for each in cube.images])
        noise, rng = _noise_scale(maps, cube.grid, beam), np.random.default_rng(0)
        floor = (subtraction_error * maps.steady) ** 2 * maps.weight / np.maximum(maps.n_images, 1)
        variance = filters.variance_sigma(maps.chi_square / (noise**2 + floor), maps.n_images - 1)
        most = np.maximum(_CURVES * min(_POINTS / _CURVES.sum() / len(cube.images), 1), 100).astype(int)
        chosen = [
            _highest_peaks(maps.box / noise, searched, beam, most[0]),
            _highest_peaks(variance, searched, beam, most[1]),
            rng.choice(np.flatnonzero(searched), most[2]),
        ]
        self._rows, self._columns = np.unravel_index(np.concatenate(chosen), searched.shape)
        self._values, weights = cube.curves(np.ascontiguousarray(self._rows), np.ascontiguousarray(self._columns))
        self._weights = weights / noise[self._rows, self._columns, None] ** 2
        self._steady = maps.steady[self._rows, self._columns]
        groups = np.split(np.arange(len(weights)), np.cumsum([len(each) for each in chosen[:2]]))
        self._by_box, self._by_variance, empty = (each[(weights[each] > 0).sum(axis=1) >= 2] for each in groups)
        self._scatters = filters.box_scatters(self._values[empty, 4], self._weights[empty])

        places = searched.sum() * trials.peaks_per_pixel(self._correlations(empty), level) if len(empty) else 0
        self.trials = {
            "box": places and places * trials.independent_boxes(self._weights[empty[:400]], level, rng),
            # The square of the noise has finer grain than the noise.
            "variance": min(2 * places, float(searched.sum())),
            "fold": places * len(filters.fold_frequencies(self._times)) * kernels.PHASE_BINS,
        }

    def peaks(self, rate: float) -> Iterator[dict[str, Any]]:
        least = {test: trials.threshold(rate, test, count) for test, count in self.trials.items()}
        values, weights, widths = self._values[:, 4], self._weights, filters.box_widths(len(self._times))
        if len(curves := self._by_box):
            found = filters.best_boxes(values[curves], weights[curves], self._scatters)
            for n, sigma, start, level in zip(curves, *found, strict=True):
                if sigma >= 0.9 * least["box"]:
                    during = _as_event(start, widths[level], values[n], weights[n])
                    yield from self._peak("box", n, during, least["box"], self._scatters[level])
        curves = self._by_variance
        chi_square = (weights[curves] * filters.residuals(values[curves], weights[curves]) ** 2).sum(axis=1)
        for n in curves[filters.variance_sigma(chi_square, (weights[curves] > 0).sum(axis=1) - 1) >= least["variance"]]:
            yield from self._peak("variance", n, filters.highest_points(values[n], weights[n]), least["variance"])
        if self.trials["fold"] and len(curves):
            pulses = filters.best_pulses(
                self._times, filters.fold_frequencies(self._times), values[curves], weights[curves]
            )
            for n, sigma, frequency, during in zip(curves, *pulses, strict=True):
                if sigma >= 0.9 * least["fold"]:
                    # Pulses of several images each share whatever is correlated in time.
                    length = during.sum() / max(frequency * self._times[-1], 1)
                    scatter = float(np.interp(length, widths, self._scatters))
                    yield from self._peak("fold", n, during, least["fold"], scatter)

    def _peak(self, test: str, n: int, during: Bools, least: float, scatter: float = 1) -> Iterator[dict[str, Any]]:
        """The change at the best of the nine pixels, if it reaches the ``least`` σ."""
        weights, images = self._weights[n] / scatter**2, self._cube.images
        patch = self._values[n] @ filters.contrast(weights, during)
        patch *= np.sign(patch[4])
        values = self._values[n, 4 if test == "variance" else patch.argmax()].astype(float)
        change: Change = (
            flicker(values, weights, self._steady[n], self._leftovers)
            if test == "variance"
            else step(values, weights, during, self._steady[n], self._leftovers)
        )
        if change.sigma >= least:
            x, y = np.array([self._columns[n], self._rows[n]]) + _top(patch.reshape(3, 3))
            known = weights > 0
            yield change._asdict() | {
                "test": test,
                "position": tuple(map(float, self._cube.grid.to_sky(x, y))),
                "image_ids": np.array([each.image_id for each in images])[known],
                **{"values": values[known], "weights": weights[known], "during": change.during[known]},
            }

    def _correlations(self, curves: Indices) -> Floats:
        """Of the noise in neighbouring pixels, along x and y."""
        weights = self._weights[curves]
        centre, right, above = (
            filters.residuals(self._values[curves, n], weights) * np.sqrt(weights) for n in (4, 5, 7)
        )
        spread = [np.median(np.abs(each[weights > 0])) for each in (centre, right - centre, above - centre)]
        return np.asarray(1 - (np.array(spread[1:]) / max(spread[0], 1e-30)) ** 2 / 2)


def _noise_scale(maps: Filtered, grid: SkyGrid, beam: float) -> Floats:
    """The noise of the differences over that of the images, whose maps also hold confusion and steady sidelobes."""
    nodes, freedom = Nodes(grid, max(round(_CELL_BEAMS * beam), 32)), np.maximum(maps.n_images - 1, 1)
    ratio = np.where(maps.n_images >= 2, maps.chi_square / freedom / (1 - 2 / (9 * freedom)) ** 3, np.nan)
    variances, side, stride = np.ones(nodes.pixels.shape[1:]), nodes.spacing, max(int(beam / 3), 1)
    for index in np.ndindex(variances.shape):
        bottom, left = (
            max(min(n * side - side // 2, size - side), 0) for n, size in zip(index, grid.shape, strict=True)
        )
        cell = ratio[bottom : bottom + side : stride, left : left + side : stride]
        if len(known := cell[np.isfinite(cell)]) > cell.size / 3:
            variances[index] = np.median(known)
    return np.asarray(np.maximum(np.sqrt(nodes.spread(variances)), _LEAST_NOISE))


def _highest_peaks(sigma: Floats, searched: Bools, beam: float, count: int) -> Indices:
    """As indices into the flattened map."""
    peaks = np.flatnonzero(searched & (sigma == ndimage.maximum_filter(sigma, 2 * math.ceil(beam / 2) + 1)))
    return peaks[np.argsort(-sigma.ravel()[peaks], kind="stable")[:count]]


def _as_event(start: int, width: int, values: Floats, weights: Floats) -> Bools:
    """A box and the rest of its curve are one test. The event is the later part of a step, else the shorter part."""
    inside, known = np.isin(np.arange(len(values)), np.arange(start, start + width)), weights > 0
    if inside[known][0]:
        is_flare = inside[known].sum() < known.sum() / 4 and filters.contrast(weights, inside) @ values > 0
        return inside if is_flare else ~inside
    return inside


def _top(patch: Floats) -> Floats:
    """x and y of the top of a parabola along each axis of 3 × 3 pixels, from the middle one."""
    lines = np.array([patch.sum(axis=0), patch.sum(axis=1)])
    curvature = np.maximum(2 * lines[:, 1] - lines[:, 0] - lines[:, 2], 1e-30)
    return np.asarray(np.clip((lines[:, 2] - lines[:, 0]) / (2 * curvature), -1.5, 1.5))

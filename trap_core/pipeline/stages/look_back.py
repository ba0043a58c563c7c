"""Measure new sources in images of earlier time steps, reading only cut-outs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trap_core.contracts import ImageContext, Measurements, Window
from trap_core.contracts.view import Bools
from trap_core.execution.tasks import Targets
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import ImageMeasurements
from trap_core.pipeline.stages.force_fit import usable_fits, without_counterparts
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.curves import Sum
from trap_core.pipeline.state.earlier_images import earlier_images
from trap_core.pipeline.state.earlier_steps import EarlierSteps
from trap_core.pipeline.state.pointings import Pointings
from trap_core.sky import Floats, Indices

_TILE_PIXELS = 1024
#: Up to this many positions in a tile are read one by one, and more as one rectangle.
_FEW = 4


def look_back(
    blind: Sequence[ImageMeasurements],
    catalogue: Catalogue,
    pointings: Pointings,
    earlier: EarlierSteps,
    providers: Providers,
    step: int,
) -> list[ImageMeasurements]:
    """Measure each source, when a band first detects it, in that band's images from before it was known.

    These are the latest ``backfill_depth`` that can be had, and the deepest if that is not among them.
    """
    config, depth = providers.config, providers.config.transients.backfill_depth
    unfilled: dict[tuple[int, str], Bools] = {}
    filled = []
    for found in blind if step > 1 and depth else ():
        if (key := (found.image.band_id, found.image.plane.stokes)) not in unfilled:
            undetected = catalogue.curves_of(*key).state[:, Sum.DETECTIONS] == 0
            unfilled[key] = undetected & (catalogue["step"] > 1) & (catalogue["parent_id"] == 0)
        if not len(rows := found.links.rows[unfilled[key][found.links.rows]]):
            continue
        unfilled[key][rows] = False
        images = earlier_images(found.image, catalogue["ra"][rows], catalogue["decl"][rows], pointings, earlier, config)
        noise = np.array(
            [np.where(each.covers & (each.image.step < catalogue["step"][rows]), each.rms, np.inf) for each in images]
        )
        # A search along time gives a source points in images from before it was known.
        counts = catalogue.curves_of(*key).state[rows, Sum.POINTS].astype(int)
        for n in np.flatnonzero(counts) if images else ():
            held = earlier.points(int(catalogue["source_id"][rows[n]]), key[0], int(counts[n]), key[1]).image_id
            noise[np.isin([each.image.image_id for each in images], held), n] = np.inf
        wanted, best = np.full(len(rows), depth), np.full(len(rows), np.inf)
        for number, each in enumerate(images):
            is_deepest = (noise.argmin(axis=0) == number) & (noise[number] * config.transients.deeper_factor < best)
            chosen = rows[np.isfinite(noise[number]) & ((wanted > 0) | is_deepest)]
            if len(chosen) and (points := measure_in(each.image, chosen, catalogue, earlier, providers)):
                filled.append(points)
                got = np.isin(rows, points.links.rows)
                wanted[got] -= 1
                best[got] = np.minimum(best, noise[number])[got]
    return sorted(filled, key=lambda each: each.image.image_id)


def measure_in(
    image: ImageContext,
    rows: Indices,
    catalogue: Catalogue,
    earlier: EarlierSteps,
    providers: Providers,
    few: int = _FEW,
) -> ImageMeasurements | None:
    """``None`` if no position is on the image, or if its pixels are gone."""
    grid, toolkit = image.plane.grid, providers.toolkit
    ra, dec = image.calibration.apparent(grid, catalogue["ra"], catalogue["decl"])
    x, y = grid.to_pixel(ra[rows], dec[rows])
    on_image = grid.holds(x, y)
    rows, x, y = rows[on_image], x[on_image], y[on_image]
    fits, order = [], []
    for window, members in _windows(image, x, y, toolkit.finder.reach_beams, few):
        own, others = rows[members], catalogue.active
        others[own] = False
        targets = Targets(ra[own], dec[own], ra[others], dec[others])
        if catalogue["monitored"][own].any():
            targets = without_counterparts(image, targets, providers.config)
        if (fit := earlier.force(image, window, targets)) is None:
            return None
        fits.append(fit)
        order.append(own)
    if not fits:
        return None
    rows = np.concatenate(order)
    joined = replace(Measurements.concatenate(fits), ra=ra[rows], dec=dec[rows])
    return usable_fits(image, "backfill", joined, toolkit.reader.telescope_of(image.plane), rows)


def _windows(
    image: ImageContext, x: Floats, y: Floats, margin_beams: float, few: int
) -> Iterator[tuple[Window, Indices]]:
    if not len(x):
        return
    height, width = image.plane.grid.shape
    margin = math.ceil(margin_beams * image.beam.in_pixels(image.plane.grid)[0])
    tiles = (y // _TILE_PIXELS) * width + x // _TILE_PIXELS
    for tile in np.unique(tiles):
        inside = np.flatnonzero(tiles == tile)
        for members in inside[:, None] if len(inside) <= few else [inside]:
            left, right = int(x[members].min()) - margin, int(x[members].max()) + margin + 2
            bottom, top = int(y[members].min()) - margin, int(y[members].max()) + margin + 2
            yield Window(max(left, 0), min(right, width), max(bottom, 0), min(top, height)), members

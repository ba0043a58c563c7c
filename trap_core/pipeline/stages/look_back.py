"""Measure new sources in images of earlier time steps, reading only cut-outs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trap_core.contracts import ImageContext, Measurements, Window
from trap_core.contracts.view import Bools
from trap_core.execution.tasks import ForcedTask, Targets
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import ImageMeasurements
from trap_core.pipeline.stages.force_fit import usable_fits, without_counterparts
from trap_core.pipeline.state.catalogue import Catalogue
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
    """Up to ``backfill_depth`` earlier points in each band for each new source, the latest that can be had."""
    config, is_new = providers.config, (catalogue["step"] == step) & (catalogue["parent_id"] == 0)
    unfilled: dict[int, Bools] = {}
    filled = []
    for found in blind if step > 1 and config.transients.backfill_depth and is_new.any() else ():
        pending = unfilled.setdefault(found.image.band_id, is_new.copy())
        if not len(rows := found.links.rows[pending[found.links.rows]]):
            continue
        pending[rows] = False
        wanted = np.full(len(rows), config.transients.backfill_depth)
        for each in earlier_images(
            found.image, catalogue["ra"][rows], catalogue["decl"][rows], pointings, earlier, config
        ):
            chosen = rows[each.covers & (wanted > 0)]
            if len(chosen) and (points := measure_in(each.image, chosen, catalogue, earlier, providers)):
                filled.append(points)
                wanted[np.isin(rows, points.links.rows)] -= 1
    return sorted(filled, key=lambda each: each.image.image_id)


def measure_in(
    image: ImageContext, rows: Indices, catalogue: Catalogue, earlier: EarlierSteps, providers: Providers
) -> ImageMeasurements | None:
    """``None`` if no position is on the image, or if its pixels are gone."""
    grid, toolkit = image.plane.grid, providers.toolkit
    ra, dec = image.calibration.apparent(grid, catalogue["ra"], catalogue["decl"])
    x, y = grid.to_pixel(ra[rows], dec[rows])
    on_image = grid.holds(x, y)
    rows, x, y = rows[on_image], x[on_image], y[on_image]
    fits, order = [], []
    for window, members in _windows(image, x, y, toolkit.finder.reach_beams):
        own, others = rows[members], catalogue.active
        others[own] = False
        targets = Targets(ra[own], dec[own], ra[others], dec[others])
        if catalogue["monitored"][own].any():
            targets = without_counterparts(image, targets, providers.config)
        if (part := earlier.cutout(image, window)) is None:
            return None
        fits += toolkit.force(ForcedTask(part.plane, image.maps.cut(window), [targets], part))
        order.append(own)
    if not fits:
        return None
    rows = np.concatenate(order)
    joined = replace(Measurements.concatenate(fits), ra=ra[rows], dec=dec[rows])
    return usable_fits(image, "backfill", joined, toolkit.reader.telescope_of(image.plane), rows)


def _windows(image: ImageContext, x: Floats, y: Floats, margin_beams: float) -> Iterator[tuple[Window, Indices]]:
    if not len(x):
        return
    height, width = image.plane.grid.shape
    margin = math.ceil(margin_beams * image.beam.in_pixels(image.plane.grid)[0])
    tiles = (y // _TILE_PIXELS) * width + x // _TILE_PIXELS
    for tile in np.unique(tiles):
        inside = np.flatnonzero(tiles == tile)
        for members in inside[:, None] if len(inside) <= _FEW else [inside]:
            left, right = int(x[members].min()) - margin, int(x[members].max()) + margin + 2
            bottom, top = int(y[members].min()) - margin, int(y[members].max()) + margin + 2
            yield Window(max(left, 0), min(right, width), max(bottom, 0), min(top, height)), members

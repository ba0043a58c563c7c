"""Divide a dataset into tiles, each with the images that can be compared there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from trap_core import sky
from trap_core.contracts import ImageContext, SkyGrid
from trap_searches.regridding import covering_grid, tiles

_TILE_PIXELS = 2**19
#: Within this fraction of a frequency, or within half of a bandwidth, a source's spectrum makes little difference.
_SAME_FREQUENCY = 0.05


def plan(images: Sequence[ImageContext]) -> Iterator[tuple[list[ImageContext], dict[str, Any]]]:
    """Each pointing gives a grid. Sky that several share is searched once, on the first of them, in all images."""
    for channel in _channels(images):
        pointings: dict[int, list[ImageContext]] = defaultdict(list)
        for image in channel:
            pointings[image.field_id].append(image)
        grids = [covering_grid(own[0].plane.grid, own) for own in pointings.values()]
        image_cones, grid_cones = _cones([each.plane.grid for each in channel]), _cones(grids)
        for number, grid in enumerate(grids):
            for window in tiles(grid.shape, _TILE_PIXELS):
                tile = grid.cut(window)
                if len(near := _overlapping(tile, image_cones)) >= 2:
                    taken = [grids[n] for n in _overlapping(tile, grid_cones[:, :number])]
                    yield [channel[n] for n in near], {"grid": grid, "window": window, "taken": taken}


def _channels(images: Sequence[ImageContext]) -> list[list[ImageContext]]:
    """The images of each band; or of each channel, where a band holds some that are far apart."""
    channels: list[list[ImageContext]] = []
    for image in images:
        if own := next((each for each in channels if _same_channel(each[0], image)), None):
            own.append(image)
        else:
            channels.append([image])
    return channels


def _same_channel(first: ImageContext, second: ImageContext) -> bool:
    one, other = first.plane, second.plane
    if first.band_id != second.band_id or one.freq is None or other.freq is None:
        return first.band_id == second.band_id
    reach = max(_SAME_FREQUENCY * one.freq, (one.bandwidth or 0) / 2, (other.bandwidth or 0) / 2)
    return abs(one.freq - other.freq) <= reach


def _cones(grids: Sequence[SkyGrid]) -> sky.Floats:
    return np.array([(*grid.centre, grid.radius) for grid in grids]).T


def _overlapping(tile: SkyGrid, cones: sky.Floats) -> list[int]:
    ra, dec, radius = cones
    return list(np.flatnonzero(sky.separation(*tile.centre, ra, dec) <= radius + tile.radius).tolist())

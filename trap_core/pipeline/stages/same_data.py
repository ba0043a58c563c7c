"""Overlapping cut-outs of one image, and neighbouring tiles of one mosaic, hold the same data. They count once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from trap_core.config import Config
from trap_core.contracts import Flag, Image, Plane, SkyGrid, Window
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import AdmittedImage, ImageMeasurements
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.earlier_steps import LATEST_GRIDS, EarlierSteps
from trap_core.pipeline.state.pointings import Pointings
from trap_core.sky.interpolation import bilinear

Reader = Callable[[Window], Image | None]
_SAMPLE_PIXELS = 96
_FEWEST_PIXELS = 400


def with_observations(
    images: Sequence[AdmittedImage], pointings: Pointings, earlier: EarlierSteps, providers: Providers
) -> list[AdmittedImage]:
    """The images, each with the first one that has the same data, if there is one."""
    settings, marked = providers.config.association, []
    by_series: dict[tuple[int, str], list[AdmittedImage]] = {}
    for image in images:
        plane, others = image.plane, by_series.setdefault((image.band_id, image.plane.stokes), [])
        if image.processed and plane.time and settings.same_data_seconds:
            fields = pointings.overlapping(image.field_id)
            known: list[tuple[Plane, int, Reader]] = [
                (each.plane, each.same_data_as or each.image_id, partial(each.cutout, providers.toolkit.reader))
                for each in others
                if each.field_id in fields
            ]
            is_recent = (
                earlier.latest_time and (plane.time - earlier.latest_time).total_seconds() <= settings.same_data_seconds
            )
            for field_id in fields if is_recent and plane.stokes == "I" else ():
                if any(_common_window(plane.grid, grid) for grid in earlier.latest_grids(field_id, image.band_id)):
                    recent = earlier.images(field_id, image.band_id, "latest", LATEST_GRIDS)
                    known += [(each.plane, each.observation_id, partial(earlier.cutout, each)) for each in recent]
            read = partial(image.cutout, providers.toolkit.reader)
            same = (first for other, first, theirs in known if _same_data(plane, read, other, theirs, providers.config))
            others.append(image := replace(image, same_data_as=next(same, None)))
        marked.append(image)
    return marked


def without_repeats(
    measured: Sequence[ImageMeasurements], catalogue: Catalogue, earlier: EarlierSteps, config: Config
) -> list[ImageMeasurements]:
    """Unlink the points that repeat one from the same data, unless they disagree with it or an edge cuts it."""
    shared = {each.image.observation_id for each in measured if each.image.observation_id != each.image.image_id}
    if not shared:
        return list(measured)
    # The flux and the flags of each source's point, by observation.
    taken = {
        first: dict(earlier.points_of_observation(first)) if first <= earlier.totals.images else {} for first in shared
    }
    kept = [np.ones(len(each.links.rows), bool) for each in measured]
    points = [
        (bool(each.points.flags[n] & Flag.EDGE), each.kind != "blind", number, n)
        for number, each in enumerate(measured)
        if each.image.observation_id in shared
        for n in range(len(each.links.rows))
    ]
    for is_cut, _, number, n in sorted(points):
        each = measured[number]
        own, source_id = taken[each.image.observation_id], int(catalogue["source_id"][each.links.rows[n]])
        flux, error = each.points.peak_flux[n], each.points.peak_flux_err[n]
        if source_id in own:
            tolerance = config.transients.rise_sigma * error + config.transients.min_change * abs(own[source_id][0])
            kept[number][n] = not is_cut and (own[source_id][1] or abs(flux - own[source_id][0]) > tolerance)
        if kept[number][n]:
            own[source_id] = flux, is_cut
    return [each if keep.all() else each.with_links(keep) for each, keep in zip(measured, kept, strict=True)]


def _same_data(plane: Plane, read: Reader, other: Plane, read_other: Reader, config: Config) -> bool:
    """Whether the noise is the same where two images overlap."""
    settings, grid = config.association, plane.grid
    assert plane.time
    assert other.time
    if abs((plane.time - other.time).total_seconds()) > settings.same_data_seconds:
        return False
    if not (window := _common_window(grid, other.grid)):
        return False
    rows, columns = np.mgrid[window.slices]
    x, y = other.grid.to_pixel(*grid.to_sky(columns, rows))
    inside = other.grid.holds(x, y)
    theirs = _window(x[inside], y[inside], other.grid.shape)
    if not (own := read(window)) or not (part := read_other(theirs)):
        return plane.time == other.time
    pair = np.array([own.pixels[inside], bilinear(part.pixels, x[inside] - theirs.x_start, y[inside] - theirs.y_start)])
    pair = pair[:, np.isfinite(pair).all(axis=0)]
    if pair.shape[1] < _FEWEST_PIXELS:
        return plane.time == other.time
    # Sources are the same in any two images, so this compares which pixels are among the lowest quarter.
    below = pair < np.quantile(pair, 0.25, axis=1, keepdims=True)
    if not below.any(axis=1).all():
        return False
    return bool(np.sin(np.pi / 2 * np.corrcoef(*below).flat[1]) >= settings.same_data_correlation)


@lru_cache(maxsize=256)
def _common_window(grid: SkyGrid, other: SkyGrid) -> Window | None:
    """A sample from the middle of their overlap. A series on one grid is never the same data, and has none."""
    if grid == other:
        return None
    x, y = np.meshgrid(np.linspace(0, grid.shape[1] - 1, 33), np.linspace(0, grid.shape[0] - 1, 33))
    if not (shared := other.holds(*other.to_pixel(*grid.to_sky(x, y)))).any():
        return None
    x, y, reach = x[shared], y[shared], np.array([-0.5, 0.5]) * _SAMPLE_PIXELS
    middle = int(np.hypot(x - x.mean(), y - y.mean()).argmin())
    return _window(x[middle] + reach, y[middle] + reach, grid.shape)


def _window(x: np.ndarray, y: np.ndarray, shape: tuple[int, int]) -> Window:
    return Window(
        max(int(x.min()), 0), min(int(x.max()) + 2, shape[1]), max(int(y.min()), 0), min(int(y.max()) + 2, shape[0])
    )

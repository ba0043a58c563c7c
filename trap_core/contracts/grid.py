"""Where an image's pixels lie on the sky."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trap_core import sky
from trap_core.sky import Floats
from trap_core.sky.celestial import celestial_keywords
from trap_core.sky.projection import projection_of

_STEP_PIXELS = 0.05


class Window(NamedTuple):
    """A rectangle of pixels; like slices, it includes each start and excludes each stop."""

    #: The first column, counted from 0.
    x_start: int
    #: The column after the last.
    x_stop: int
    #: The first row, counted from 0.
    y_start: int
    #: The row after the last.
    y_stop: int

    @property
    def slices(self) -> tuple[slice, slice]:
        """The index of this rectangle in an array of rows."""
        return slice(self.y_start, self.y_stop), slice(self.x_start, self.x_stop)


@dataclass(frozen=True)
class SkyGrid:
    """A two-dimensional WCS that speaks ICRS degrees, whatever frame the file used.

    Pixel coordinates count from 0 at the centre of the first pixel; x is the column and y the row.
    It is safe to share between threads.
    """

    #: The celestial FITS keywords, as JSON.
    keywords: str
    #: Rows and columns.
    shape: tuple[int, int]
    #: The x and y, in the image that the keywords describe, of this grid's first pixel.
    origin: tuple[int, int] = (0, 0)

    @classmethod
    def from_header(cls, header: Mapping[str, Any], shape: tuple[int, int]) -> Self:
        """From FITS keywords whose axes 1 and 2 are celestial. Raises ``UnreadableImage`` if they are not.

        :param header: the keywords, by name.
        :param shape: the numbers of rows and columns.
        """
        keywords = celestial_keywords(header)
        grid = cls(json.dumps(keywords, sort_keys=True), (int(shape[0]), int(shape[1])))
        projection_of(grid.keywords)
        return grid

    def to_header(self) -> dict[str, Any]:
        """The FITS keywords of this grid."""
        header: dict[str, Any] = json.loads(self.keywords)
        for key, shift in zip(("CRPIX1", "CRPIX2"), self.origin, strict=True):
            header[key] = header.get(key, 0.0) - shift
        return header

    def cut(self, window: Window) -> Self:
        """The grid of the part of the image within ``window``."""
        return replace(
            self,
            shape=(window.y_stop - window.y_start, window.x_stop - window.x_start),
            origin=(self.origin[0] + window.x_start, self.origin[1] + window.y_start),
        )

    def to_sky(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """RA and declination, in degrees, of the pixels ``x``, ``y``; NaN for those that are off the sky."""
        return sky.from_vectors(self._vectors(x, y))

    def to_pixel(self, ra: ArrayLike, dec: ArrayLike) -> tuple[Floats, Floats]:
        """The pixels x and y of ``ra`` and ``dec``, in degrees; NaN where the projection cannot show them."""
        x, y = projection_of(self.keywords).to_pixel(sky.to_vectors(ra, dec))
        return x - self.origin[0], y - self.origin[1]

    def holds(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        """Whether each position ``x``, ``y``, in pixels, lies within the image."""
        return (x >= -0.5) & (x < self.shape[1] - 0.5) & (y >= -0.5) & (y < self.shape[0] - 0.5)

    def jacobian(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """At each pixel ``x``, ``y``, the 2 × 2 matrix that turns a step (dx, dy) into arcseconds (east, north)."""
        x, y = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
        step = _STEP_PIXELS
        around = self._vectors(np.stack([x, x + step, x, x - step, x]), np.stack([y, y, y + step, y, y - step]))
        here, ahead, behind = around[0], around[1:3] - around[0], around[0] - around[3:]
        # At the rim of an all-sky image, a step to one side leaves the sky.
        moves = np.where(np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2))
        axes = np.stack(sky.east_and_north(*sky.from_vectors(here)), axis=-2)
        return np.asarray(np.degrees(axes @ np.moveaxis(moves, 0, -1)) * (sky.ARCSEC_PER_DEGREE / step))

    @property
    def centre(self) -> tuple[float, float]:
        """RA and declination of the middle of the image, which need not be its reference pixel."""
        return _footprint(self)[:2]

    @property
    def radius(self) -> float:
        """The radius, in degrees, of a cone about the centre that holds every pixel."""
        return _footprint(self)[2]

    def _vectors(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return projection_of(self.keywords).to_vectors(np.add(x, self.origin[0]), np.add(y, self.origin[1]))


@lru_cache(maxsize=256)
def _footprint(grid: SkyGrid) -> tuple[float, float, float]:
    rows, columns = grid.shape
    samples = 17
    x, y = np.meshgrid(np.linspace(-0.5, columns - 0.5, samples), np.linspace(-0.5, rows - 0.5, samples))
    vectors = grid._vectors(x.ravel(), y.ravel())
    on_sky = np.isfinite(vectors[:, 0])
    if not on_sky.any():
        return float("nan"), float("nan"), float("nan")
    middle = len(vectors) // 2
    if not on_sky[middle]:
        middle = int(np.nanargmax(vectors @ vectors[on_sky].mean(axis=0)))
    centre = vectors[middle]
    ra, dec = sky.from_vectors(centre)
    if not on_sky.all():
        vectors = np.concatenate([vectors[on_sky], _outline(grid, x.ravel()[middle], y.ravel()[middle])])
    return float(ra), float(dec), min(float(sky.angle_between(vectors, centre).max()) * 1.01, 180.0)


def _outline(grid: SkyGrid, x: float, y: float) -> Floats:
    """The last points on the sky along rays from a pixel that is on it to all round the image's edge."""
    rows, columns = grid.shape
    along, low, high = np.linspace(0, 1, 65), np.zeros(65), np.ones(65)
    dx = np.concatenate([along, along, low, high]) * columns - 0.5 - x
    dy = np.concatenate([low, high, along, along]) * rows - 0.5 - y
    reach = np.zeros(len(dx))
    for halving in range(1, 21):
        further = reach + 0.5**halving
        reach = np.where(np.isfinite(grid._vectors(x + further * dx, y + further * dy)[:, 0]), further, reach)
    return grid._vectors(x + reach * dx, y + reach * dy)

"""Bring images onto one grid, tied to the sky. Pixels are interpolated only where the grids differ."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts import ImageContext, ReadPixels, SkyGrid, Window
from trap_core.sky import Floats
from trap_searches.jit import kernel

Pixels = NDArray[np.float32]


def covering_grid(grid: SkyGrid, images: Sequence[ImageContext]) -> SkyGrid:
    """``grid``, extended to hold all that its projection can show of the images."""
    low, high = np.zeros(2), np.array(grid.shape[::-1]) - 1.0
    for other in {each.plane.grid for each in images} - {grid}:
        x, y = np.meshgrid(*(np.linspace(0, size - 1, 33) for size in other.shape[::-1]))
        pixels = np.reshape(grid.to_pixel(*other.to_sky(x, y)), (2, -1))
        low, high = np.fmin(low, np.fmin.reduce(pixels, axis=1)), np.fmax(high, np.fmax.reduce(pixels, axis=1))
    return grid.cut(Window(round(low[0]), round(high[0]) + 1, round(low[1]), round(high[1]) + 1))


def tiles(shape: tuple[int, int], pixels: int) -> Iterator[Window]:
    """Windows of up to so many pixels that fill an image. They are wide, since files are read by rows."""
    across = math.ceil(shape[1] / (2 * math.sqrt(2 * pixels)))
    down = math.ceil(shape[0] * math.ceil(shape[1] / across) / pixels)
    x, y = (
        np.linspace(0, size, count + 1).astype(int).tolist()
        for size, count in zip(shape[::-1], (across, down), strict=True)
    )
    return (Window(x[i], x[i + 1], y[j], y[j + 1]) for j in range(down) for i in range(across))


def grown(window: Window, margin: int, shape: tuple[int, int] | None = None) -> Window:
    """With a margin on each side, but within an image of this shape, if one is given."""
    left, right, bottom, top = np.add(window, [-margin, margin, -margin, margin]).tolist()
    if shape is None:
        return Window(left, right, bottom, top)
    return Window(max(left, 0), min(right, shape[1]), max(bottom, 0), min(top, shape[0]))


@dataclass(frozen=True)
class Nodes:
    """Every so many pixels of a grid, from its first to beyond its last. Smooth quantities are worked out only here."""

    grid: SkyGrid
    spacing: int

    @cached_property
    def pixels(self) -> Floats:
        """x and y."""
        axes = (np.arange((size - 1) // self.spacing + 2.0) * self.spacing for size in self.grid.shape[::-1])
        return np.array(np.meshgrid(*axes))

    @cached_property
    def positions(self) -> tuple[Floats, Floats]:
        """RA and declination, as flat arrays."""
        return self.grid.to_sky(*self.pixels.reshape(2, -1))

    def spread(self, values: Floats) -> Floats:
        """From the nodes to every pixel."""
        for axis, size in enumerate(self.grid.shape):
            first, share = np.divmod(np.arange(size), self.spacing)
            share = np.expand_dims(share / self.spacing, 1 - axis)
            values = values.take(first, axis) * (1 - share) + values.take(first + 1, axis) * share
        return values


class Placement:
    """Where the nodes lie in one image, and what its noise and flux scale are there.

    An offset of up to ``tolerance`` beams is not worth an interpolation. Unless it is ``tied``, the image's
    corrections are not applied.
    """

    def __init__(self, image: ImageContext, nodes: Nodes, tolerance: float, tied: bool = True) -> None:
        grid, calibration, shape = image.plane.grid, image.calibration, nodes.pixels.shape[1:]
        self.image, self._nodes = image, nodes
        #: Whether its position corrections are applied.
        self.shifted = tied and np.hypot(*calibration.nodes[:2]).max() > tolerance * image.beam.minor
        if grid.keywords == nodes.grid.keywords and not self.shifted:
            pixels = nodes.pixels + np.subtract(nodes.grid.origin, grid.origin)[:, None, None]
        else:
            positions = calibration.apparent(grid, *nodes.positions) if self.shifted else nodes.positions
            pixels = np.reshape(grid.to_pixel(*positions), (2, *shape))

        x, y = np.nan_to_num(pixels)
        scale = calibration.at(grid, *nodes.positions).flux_scale.reshape(shape) if tied else np.ones(shape)
        gain = (calibration.smearing if tied else 1) / scale
        #: The background as measured, the factor that ties a peak flux, and the inverse variance of a tied one.
        self.maps = np.array([image.maps.background_at(x, y), gain, (gain * image.maps.rms_at(x, y)) ** -2], np.float32)

        known = np.isfinite(pixels[0])
        offsets = (pixels - nodes.pixels)[:, known]
        self._pixels: Pixels | None = None
        self._offset = np.rint(offsets[:, :1]) if known.any() else np.array([[-math.prod(nodes.grid.shape)]] * 2)
        if np.abs(offsets - self._offset).max(initial=0) > min(tolerance * image.beam.in_pixels(grid)[1], 0.5):
            self._pixels = pixels.astype(np.float32)

    @property
    def is_interpolated(self) -> bool:
        return self._pixels is not None

    @cached_property
    def window(self) -> Window | None:
        """The part of the image that is needed; ``None`` if the nodes miss it."""
        if self._pixels is None:
            (left, bottom), (rows, columns) = self._offset[:, 0].astype(int).tolist(), self._nodes.grid.shape
            window = grown(Window(left, left + columns, bottom, bottom + rows), 0, self.image.plane.grid.shape)
        else:
            limits = (int(each(axis)) for axis in self._pixels for each in (np.nanmin, np.nanmax))
            window = grown(Window(*limits), 3, self.image.plane.grid.shape)
        return window if window.x_start < window.x_stop and window.y_start < window.y_stop else None

    def read(self, read: ReadPixels) -> Pixels | None:
        """As measured, on the nodes' grid, NaN where the image has nothing. ``None`` if its pixels are gone."""
        shape, window = self._nodes.grid.shape, self.window
        part = read(self.image, window) if window else None
        if window and part is None:
            return None
        if part is not None and self._pixels is None and part.shape == shape:
            return part
        result = np.full(shape, np.nan, np.float32)
        if window and part is not None:
            corner = np.array([window.x_start, window.y_start])
            if self._pixels is None:
                left, bottom = (corner - self._offset[:, 0]).astype(int)
                result[bottom : bottom + part.shape[0], left : left + part.shape[1]] = part
            else:
                _interpolate(
                    part, (self._pixels - corner[:, None, None]).astype(np.float32), self._nodes.spacing, result
                )
        return result


def repeated(image: ImageContext, images: Sequence[ImageContext], grid: SkyGrid) -> NDArray[np.bool_] | None:
    """The pixels of a grid at which an earlier one of the ``images`` holds the same data, if any does."""
    if image.observation_id == image.image_id:
        return None
    positions, mask = grid.to_sky(*np.indices(grid.shape)[::-1]), np.zeros(grid.shape, bool)
    for other in images:
        if other.observation_id == image.observation_id and other.image_id < image.image_id:
            mask |= other.searched.holds(*other.plane.grid.to_pixel(*positions))
    return mask


@kernel
def _interpolate(part: Pixels, places: Pixels, spacing: int, result: Pixels) -> None:
    """By cubic convolution (Keys 1981), which keeps the height of a peak and lets a blank spoil only its neighbours."""
    for row in range(result.shape[0]):
        j, up = row // spacing, row % spacing / spacing
        for i in range(places.shape[2] - 1):
            x0 = places[0, j, i] * (1 - up) + places[0, j + 1, i] * up
            y0 = places[1, j, i] * (1 - up) + places[1, j + 1, i] * up
            x1 = places[0, j, i + 1] * (1 - up) + places[0, j + 1, i + 1] * up
            y1 = places[1, j, i + 1] * (1 - up) + places[1, j + 1, i + 1] * up
            for column in range(i * spacing, min((i + 1) * spacing, result.shape[1])):
                across = (column - i * spacing) / spacing
                x, y = x0 + (x1 - x0) * across, y0 + (y1 - y0) * across
                if 1 <= x < part.shape[1] - 2 and 1 <= y < part.shape[0] - 2:
                    left, bottom = int(x), int(y)
                    along_x, along_y, total = _keys(x - left), _keys(y - bottom), 0.0
                    for m in range(4):
                        for n in range(4):
                            total += along_y[m] * along_x[n] * part[np.uint64(bottom - 1 + m), np.uint64(left - 1 + n)]
                    result[row, column] = total


@kernel
def _keys(t: float) -> tuple[float, float, float, float]:
    return ((2 - t) * t - 1) * t / 2, ((3 * t - 5) * t * t + 2) / 2, ((4 - 3 * t) * t + 1) * t / 2, (t - 1) * t * t / 2

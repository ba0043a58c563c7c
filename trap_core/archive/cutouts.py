"""The pixels of an archived image: a square about a position, all of them, or a binned preview."""

import json
import math
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import select

from trap_core.archive.pixels import Pixels
from trap_core.archive.schema import images
from trap_core.archive.snapshot import Snapshot
from trap_core.archive.stored_image import StoredImage, stored_images
from trap_core.contracts import Image, ImageContext, Plane, SkyGrid, Window
from trap_core.errors import ConfigError, UnreadableImage

#: A preview reads this many pixels at a time, so that its memory does not grow with the image.
_STRIP_PIXELS = 2**24
_LARGEST_CUTOUT = 2**14


class ArchivedImage:
    def __init__(self, view: Snapshot, pixels: Pixels, image_id: int) -> None:
        self._pixels, self._id = pixels, image_id
        wanted = images.c.image_id == (int(image_id) if 0 < image_id < 2**31 else 0)
        row = view.connection.execute(stored_images(view.dataset_id).where(wanted)).first()
        self._stored = StoredImage(row) if row else None
        row = (
            row or view.connection.execute(select(images).where(images.c.dataset_id == view.dataset_id, wanted)).first()
        )
        if row is None:
            raise ConfigError(f"The dataset has no image {image_id}; `export images` lists them.")
        self._row = row

    def cutout(self, ra: float, dec: float, size: int) -> Image:
        if not 1 <= size <= _LARGEST_CUTOUT:
            raise ConfigError(f"A cut-out is 1 to {_LARGEST_CUTOUT} pixels wide, not {size}.")
        if not (math.isfinite(ra) and -90 <= dec <= 90):
            raise ConfigError("A position is RA and a declination from -90 to 90, in degrees.")
        plane = self.plane
        rows, columns = plane.grid.shape
        left, bottom = (float(centre) + 1 - size / 2 for centre in plane.grid.to_pixel(ra, dec))
        if not (1 - size <= left < columns and 1 - size <= bottom < rows):
            raise ConfigError(f"The position {ra:.5f} {dec:+.5f} lies outside image {self._id}.")
        x, y = math.floor(left), math.floor(bottom)
        inside = Window(max(x, 0), min(x + size, columns), max(y, 0), min(y + size, rows))
        values = np.full((size, size), np.nan, np.float32)
        place = Window(inside.x_start - x, inside.x_stop - x, inside.y_start - y, inside.y_stop - y)
        values[place.slices] = self._read(plane, inside)
        return Image(plane.with_values("cut-out", grid=plane.grid.cut(Window(x, x + size, y, y + size))), values)

    def whole(self, max_size: int | None) -> Image:
        if max_size is not None and max_size < 1:
            raise ConfigError(f"A preview is at least 1 pixel wide, not {max_size}.")
        plane = self.plane
        rows, columns = plane.grid.shape
        factor = math.ceil(max(rows, columns) / max_size) if max_size else 1
        if factor == 1:
            return Image(plane, self._read(plane, Window(0, columns, 0, rows)))
        height = max(_STRIP_PIXELS // (columns * factor), 1) * factor
        strips = (Window(0, columns, y, min(y + height, rows)) for y in range(0, rows, height))
        values = np.concatenate([_block_means(self._read(plane, strip), factor) for strip in strips])
        return Image(plane.with_values("binned", grid=_binned_grid(plane.grid, factor)), values)

    @property
    def context(self) -> ImageContext:
        if not self._stored:
            raise ConfigError(f"Image {self._id} was not processed, so it has no noise maps and no calibration.")
        return self._stored.context

    @cached_property
    def plane(self) -> Plane:
        """The archive keeps no WCS for a rejected image, so its file is asked."""
        if self._stored:
            return self._stored.plane
        try:
            planes = self._pixels.reader.planes(Path(self._pixels.move(self._row.url)))
        except UnreadableImage as error:
            raise UnreadableImage(f"The rejected image {self._row.url} cannot be shown: {error}.") from error
        if self._row.plane >= len(planes):
            raise UnreadableImage(f"The file {self._row.url} now holds another image.")
        return planes[int(self._row.plane)]

    def _read(self, plane: Plane, window: Window) -> NDArray[np.float32]:
        if self._stored:
            return self._pixels.read(self._stored, window).pixels
        return self._pixels.reader.load(plane, window).pixels


def _block_means(values: NDArray[np.float32], factor: int) -> NDArray[np.float32]:
    def sums(array: NDArray[np.generic]) -> NDArray[np.float32]:
        for axis in (0, 1):
            array = np.add.reduceat(array, np.arange(0, array.shape[axis], factor), axis, np.float32)
        return np.asarray(array, np.float32)

    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return sums(np.where(known, values, np.float32(0))) / sums(known)


def _binned_grid(grid: SkyGrid, factor: int) -> SkyGrid:
    header = grid.to_header()
    for key in header:
        if key.startswith("CD"):
            header[key] *= factor
        elif key.startswith("CRPIX"):
            header[key] = (header[key] - 0.5) / factor + 0.5
    rows, columns = (math.ceil(side / factor) for side in grid.shape)
    return SkyGrid(json.dumps(header, sort_keys=True), (rows, columns))

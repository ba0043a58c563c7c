"""Keeping pixels in a store, and getting parts of an archived image back from the store or from its file."""

import hashlib
import io
import math
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, TYPE_CHECKING
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from trap_core.archive.stored_image import StoredImage
from trap_core.archive.upkeep.relocation import Move, moved_url
from trap_core.contracts import Image, PixelStore, Plane, Window
from trap_core.errors import ArchiveError, ConfigError, TrapError, UnreadableImage
from trap_core.registry.plugins import Registry

if TYPE_CHECKING:
    from trap_core.ingest.reader import ImageReader

_HOOK = "trap_pixel_stores"
_FITS_BLOCK = 2880


class Pixels:
    def __init__(self, registry: Registry, headers_kept: int = 64) -> None:
        self._registry = registry
        #: Where a file is now, for a reader of an archive that has moved and has not been written since.
        self.move: Move = str
        self._planes_of = lru_cache(maxsize=headers_kept)(lambda url, stamp: self.reader.planes(Path(url)))
        self._checksum_of = lru_cache(maxsize=4096)(self._read_checksum)

    @cached_property
    def destination(self) -> tuple[PixelStore, str] | None:
        """The store and the location in it that the config and the named plugins select, if any."""
        named: list[PixelStore] = self._registry.named_providers(_HOOK)
        if len(named) > 1:
            raise ConfigError(f"The plugins select both {named[0].name} and {named[1].name} for pixels; name only one.")
        location = self._registry.config.pixels.url or (named[0].default_location() if named else None)
        if location is None:
            if named:
                raise ConfigError(f"The {named[0].name} pixel store needs a location; set pixels.url.")
            return None
        store = self._store_for(location)
        if named and store is not named[0]:
            raise ConfigError(f"The plugins select {named[0].name} for pixels, but pixels.url names another store.")
        return store, location

    def keep(self, image: Image, dataset_uuid: str, image_id: int) -> str | None:
        """Store a copy, if the user wants one. A repeated time step finds its own copies again."""
        if self.destination is None:
            return None
        store, location = self.destination
        # The key follows the content, because a rebuild or a restored backup can give an id to another image.
        content = _encode(image)
        return store.put(
            location, f"{dataset_uuid[:8]}-{image_id:07d}-{hashlib.sha256(content).hexdigest()[:16]}.fits", content
        )

    def read(self, image: StoredImage, window: Window) -> Image:
        """Part of an image, from the store if it has a copy, else from the file. Raises ``TrapError`` if gone."""
        plane = self.located(image.plane)
        part = plane.with_values("cut-out", grid=plane.grid.cut(window))
        if url := image.row.pixel_url and moved_url(image.row.pixel_url, self.move):
            try:
                with self._store_for(url).open(url) as file:
                    return Image(part, _read_window(file, plane.grid.shape[1], window))
            except TrapError:
                if not Path(plane.url).exists():
                    raise
        is_full = image.row.checksum is not None and image.searched.size == math.prod(plane.grid.shape)
        loaded = self.reader.load(self.original(image), window, is_full=is_full)
        return Image(replace(part, beam=loaded.plane.beam) if loaded.plane.psf_map else part, loaded.pixels)

    def located(self, plane: Plane) -> Plane:
        return plane if self.move is str else replace(plane, url=moved_url(plane.url, self.move))

    @cached_property
    def reader(self) -> "ImageReader":
        from trap_core.ingest.reader import ImageReader

        return ImageReader(self._registry)

    def original(self, image: StoredImage) -> Plane:
        from trap_core.ingest.fingerprint import file_stamp

        plane, row = self.located(image.plane), image.row
        if (stamp := file_stamp(plane.url)) is None:
            raise UnreadableImage(f"The image {plane.url} is gone, and no pixel store has a copy.")
        found: Plane | None = next(
            (each for each in self._planes_of(plane.url, stamp) if each.index == plane.index), None
        )
        if found and found.grid == plane.grid:
            if row.checksum is not None:
                if stamp == row.file_stamp or self._checksum_of(found, stamp) == row.checksum:
                    return found
            # Release 0.1 kept no fingerprint. A time that was supplied cannot be checked against the header.
            elif found.time in (None, plane.time) or found.time_is_coarse:
                return found
        raise UnreadableImage(f"The file {plane.url} now holds another image, and no pixel store has a copy.")

    def _read_checksum(self, plane: Plane, stamp: int) -> int:
        from trap_core.ingest.fingerprint import checksum

        return checksum(self.reader.load(plane))

    def _store_for(self, location: str) -> PixelStore:
        scheme = urlsplit(location).scheme if "://" in location else "file"
        for plugin in self._registry.offering("pixels", scheme):
            self._registry.demand(plugin.name)
        stores: list[PixelStore] = self._registry.providers(_HOOK)
        for store in stores:
            if scheme in store.schemes:
                return store
        raise ConfigError(f"No installed plugin keeps pixels at {scheme}:// URLs; install the one for that store.")


def _encode(image: Image) -> bytes:
    """The stored form: one two-axis float32 FITS image in Jy/beam."""
    from astropy.io import fits

    buffer = io.BytesIO()
    fits.PrimaryHDU(image.pixels.astype(">f4"), fits.Header(fits_keywords(image.plane))).writeto(buffer)
    return buffer.getvalue()


def fits_keywords(plane: Plane) -> dict[str, object]:
    beam = plane.beam
    cards = {
        **plane.grid.to_header(),
        **{"CTYPE3": "FREQ", "CRVAL3": plane.freq, "CRPIX3": 1.0, "CDELT3": plane.bandwidth, "CUNIT3": "Hz"},
        **{"CTYPE4": "STOKES", "CRVAL4": _STOKES_CODES.get(plane.stokes), "CRPIX4": 1.0, "CDELT4": 1.0},
        **({"BMAJ": beam.major / 3600, "BMIN": beam.minor / 3600, "BPA": beam.angle} if beam else {}),
        "BUNIT": "Jy/beam",
        "TELESCOP": plane.telescope and ascii(plane.telescope)[1:-1],
        "DATE-OBS": plane.time and plane.time.strftime("%Y-%m-%dT%H:%M:%S.%f"),
    }
    unknown_axes = [axis for axis in "34" if cards[f"CRVAL{axis}"] is None]
    unknown = {f"{key}{axis}" for axis in unknown_axes for key in ("CTYPE", "CRPIX", "CDELT", "CUNIT")}
    return {key: value for key, value in cards.items() if value is not None and key not in unknown}


_STOKES_CODES = {"I": 1, "Q": 2, "U": 3, "V": 4} | {
    name: -code for code, name in enumerate(["RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX"], 1)
}


def _read_window(file: IO[bytes], columns: int, window: Window) -> NDArray[np.float32]:
    """Reads only the rows of the window, which astropy cannot do from any file-like object."""
    while block := file.read(_FITS_BLOCK):
        if any(block[card : card + 8] == b"END     " for card in range(0, _FITS_BLOCK, 80)):
            break
    size = (window.y_stop - window.y_start) * columns * 4
    file.seek(window.y_start * columns * 4, io.SEEK_CUR)
    if len(data := file.read(size)) < size:
        raise ArchiveError("A file in the pixel store is truncated; restore it from a copy.")
    return np.frombuffer(data, ">f4").reshape(-1, columns)[:, window.x_start : window.x_stop].astype(np.float32)

"""The accessor of FITS files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.fits.data import read_beams, read_plain, read_tiled
from trap_core.builtin.fits.layout import Layout, layout_of
from trap_core.builtin.fits.streams import Version, opened, unpacked_once
from trap_core.contracts import Accessor, Limits, Plane, Window
from trap_core.errors import UnreadableImage, one_line
from trap_core.headers import planes_from_header

#: Kept for as long as the plane is, so that each pass over a long series need not parse every header again.
_LAYOUTS: WeakKeyDictionary[Plane, tuple[Version, Layout]] = WeakKeyDictionary()


class FitsAccessor(Accessor):
    name = "fits"

    def decline(self, path: Path) -> str | None:
        try:
            with _as_unreadable():
                if not path.is_file():
                    return "it is not a file"
                with opened(path) as (stream, _):
                    start = stream.read(9)
        except UnreadableImage as error:
            return str(error)
        return None if start == b"SIMPLE  =" else "it does not begin with a FITS header"

    def planes(self, path: Path, limits: Limits) -> list[Plane]:
        with _as_unreadable():
            layout = layout_of(Version.of(path), limits)
            beams = read_beams(path, layout.beams) if layout.beams else None
        planes = planes_from_header(layout.header, str(path.absolute()), limits, beams=beams)
        if layout.further_images:
            warning = f"The file holds several images; only the first, in HDU {layout.image.number}, is used."
            return [replace(plane, warnings=(*plane.warnings, warning)) for plane in planes]
        return planes

    def pixels(self, plane: Plane, window: Window | None = None) -> NDArray[np.float32]:
        path, (rows, columns) = Path(plane.url), plane.grid.shape
        window = window or Window(0, columns, 0, rows)
        with _as_unreadable():
            version = Version.of(path)
            seen, layout = _LAYOUTS.get(plane, (None, None))
            if layout is None or seen != version:
                _, layout = _LAYOUTS[plane] = version, layout_of(version)
            if [layout.lengths[axis] for axis in layout.sky] != [columns, rows]:
                raise UnreadableImage("it has changed size since its header was read")
            if layout.image.tiled:
                return read_tiled(path, layout, plane.index, window)
            if layout.compressed and math.prod(layout.lengths) > rows * columns:
                with unpacked_once(version) as stream:
                    return read_plain(stream, layout, plane.index, window)
            with opened(path) as (stream, _):
                return read_plain(stream, layout, plane.index, window)


@contextmanager
def _as_unreadable() -> Iterator[None]:
    try:
        yield
    except UnreadableImage:
        raise
    except EOFError as error:
        raise UnreadableImage("it is truncated: the compressed data end early") from error
    except MemoryError as error:
        raise UnreadableImage("it does not fit in memory") from error
    # Each decompressor has exceptions of its own, and astropy raises many kinds for a damaged table.
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise UnreadableImage(f"it cannot be read ({error.strerror})") from error
        raise UnreadableImage(f"it is damaged ({one_line(error)})") from error

"""The pixels of one plane, read a few rows at a time so that little but the result is ever in memory."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.fits.layout import DTYPES, Layout, Unit
from trap_core.contracts import Beam, Window
from trap_core.errors import UnreadableImage
from trap_core.headers import beams_from_table

#: Small enough to stay in the processor's cache between the read and the byte swap.
_CHUNK_BYTES = 1 << 18
_TILED_CHUNK_PIXELS = 1 << 22
# Silencing astropy's warnings changes state that all threads share.
_ASTROPY = threading.Lock()


def read_plain(stream: IO[bytes], layout: Layout, index: int, window: Window) -> NDArray[np.float32]:
    dtype = np.dtype(DTYPES[layout.header["BITPIX"]])
    strides = [dtype.itemsize * math.prod(layout.lengths[:axis]) for axis in range(len(layout.lengths))]
    x_stride, y_stride = (strides[axis] for axis in layout.sky)
    corner = _corner(layout, index, window)
    start = layout.image.offset + sum(position * stride for position, stride in zip(corner, strides, strict=True))

    pixels = _empty(window)
    rows, columns = pixels.shape
    row_bytes = (columns - 1) * x_stride + dtype.itemsize
    # Where the window is narrow, skipping the rest of each row is cheaper than reading it.
    together = 1 if y_stride - row_bytes > 1 << 14 else max(1, _CHUNK_BYTES // y_stride)
    buffer = memoryview(bytearray((min(together, rows) - 1) * y_stride + row_bytes))
    for row in range(0, rows, together):
        count = min(together, rows - row)
        part = buffer[: (count - 1) * y_stride + row_bytes]
        stream.seek(start + row * y_stride)
        if stream.readinto(part) != len(part):  # type: ignore[attr-defined]
            raise UnreadableImage("it is truncated: the file ends inside the image")
        _convert(np.ndarray((count, columns), dtype, part, 0, (y_stride, x_stride)), layout, pixels[row : row + count])
    return pixels


def read_tiled(path: Path, layout: Layout, index: int, window: Window) -> NDArray[np.float32]:
    pixels = _empty(window)
    place: list[int | slice] = [*_corner(layout, index, window)]
    together = max(1, _TILED_CHUNK_PIXELS // pixels.shape[1])
    with _through_astropy(path, layout.image) as unit:
        for row in range(0, len(pixels), together):
            place[layout.sky[0]] = slice(window.x_start, window.x_stop)
            place[layout.sky[1]] = slice(window.y_start + row, min(window.y_start + row + together, window.y_stop))
            _convert(unit.section[tuple(reversed(place))], layout, pixels[row : row + together])
    return pixels


def read_beams(path: Path, table: Unit) -> dict[tuple[int, int], Beam]:
    """CASA's table of a beam for each channel and polarisation."""
    with _through_astropy(path, table) as unit:
        return beams_from_table(unit)


@contextmanager
def _through_astropy(path: Path, unit: Unit) -> Iterator[Any]:
    from astropy.io import fits

    with (
        _ASTROPY,
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as stream,
        fits.open(stream, do_not_scale_image_data=True) as units,
    ):
        yield units[unit.number]


def _empty(window: Window) -> NDArray[np.float32]:
    return np.empty((window.y_stop - window.y_start, window.x_stop - window.x_start), np.float32)


def _corner(layout: Layout, index: int, window: Window) -> list[int]:
    """The position, along every axis, of the window's first pixel."""
    corner = []
    for axis, length in enumerate(layout.lengths):
        if axis in layout.sky:
            corner.append(window.x_start if axis == layout.sky[0] else window.y_start)
        else:
            index, position = divmod(index, length)
            corner.append(position)
    if index:
        raise UnreadableImage("it has lost planes since its header was read")
    return corner


def _convert(stored: NDArray[Any], layout: Layout, result: NDArray[np.float32]) -> None:
    scale, zero = _factor(layout, "BSCALE", 1.0), _factor(layout, "BZERO", 0.0)
    with np.errstate(over="ignore", invalid="ignore"):
        result[...] = stored if (scale, zero) == (1, 0) else stored * np.float64(scale) + zero
    if stored.dtype.kind in "iu" and isinstance(blank := layout.header.get("BLANK", layout.header.get("ZBLANK")), int):
        result[stored == blank] = np.nan


def _factor(layout: Layout, key: str, default: float) -> float:
    value = layout.header.get(key)
    try:
        return default if value is None else float(value)
    except ValueError:
        raise UnreadableImage(f"its {key} is {value!r}, which is not a number") from None

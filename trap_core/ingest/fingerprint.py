"""Knowing a plane again: by its file's status, which costs nothing, and where that has changed by its pixels."""

import numpy as np
from zlib_ng import zlib_ng

from trap_core.contracts import Image
from trap_core.ingest.listing import signature

_STRIP_PIXELS = 1 << 17


def file_stamp(url: str) -> int | None:
    """A number that changes whenever the file is written, moved or touched. ``None`` if there is no file."""
    return signature(url, True)


def checksum(image: Image) -> int:
    """The CRC-32 of the pixels, with blank ones as zeros."""
    pixels, total = image.pixels, 0
    height = max(_STRIP_PIXELS // max(pixels.shape[1], 1), 1)
    for start in range(0, len(pixels), height):
        strip = pixels[start : start + height]
        if np.isnan(strip.max(initial=0)):
            strip = np.where(np.isnan(strip), np.float32(0), strip)
        # zlib's own gives the same number, and takes ten times as long.
        total = zlib_ng.crc32(np.ascontiguousarray(strip).data, total)
    return total

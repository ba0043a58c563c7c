"""Knowing a plane again: by its file's status, which costs nothing, and where that has changed by its pixels."""

import zlib

import numpy as np

from trap_core.contracts import Image
from trap_core.ingest.listing import signature


def file_stamp(url: str) -> int | None:
    """A number that changes whenever the file is written, moved or touched. ``None`` if there is no file."""
    return signature(url, True)


def checksum(image: Image) -> int:
    """The CRC-32 of the pixels, with blank ones as zeros."""
    blank = np.isnan(image.pixels)
    return zlib.crc32((np.where(blank, np.float32(0), image.pixels) if blank.any() else image.pixels).data)

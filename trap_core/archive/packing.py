"""The stored form of noise grids, corrections, coverage and fits. All are zlib streams of little-endian numbers."""

import json
import math
import struct
import zlib

import numpy as np

from trap_core.contracts import Corrections, Coverage, Measurements, NoiseMaps

#: Rows, columns, origin (x, y), spacing (x, y); then the background and the rms as float32.
_GRID = struct.Struct("<2i4d")
_MAX_NODES_PER_SIDE = 256


def pack_noise(maps: NoiseMaps) -> bytes:
    """A map that the user supplied at full resolution is thinned."""
    stride = math.ceil(max(maps.rms.shape) / _MAX_NODES_PER_SIDE)
    nodes = np.stack([maps.background[::stride, ::stride], maps.rms[::stride, ::stride]]).astype("<f4")
    head = _GRID.pack(*nodes.shape[1:], *maps.origin, *(step * stride for step in maps.spacing))
    return zlib.compress(head + nodes.tobytes(), 1)


def unpack_noise(packed: bytes) -> NoiseMaps:
    data = zlib.decompress(packed)
    rows, columns, x, y, step_x, step_y = _GRID.unpack_from(data)
    background, rms = np.frombuffer(data, "<f4", offset=_GRID.size).reshape(2, rows, columns).astype(np.float32)
    return NoiseMaps(background, rms, (x, y), (step_x, step_y))


def pack_corrections(nodes: Corrections) -> bytes:
    """Rows and columns as int32, then each grid as float64."""
    return zlib.compress(struct.pack("<2i", *nodes.east.shape) + np.array(nodes, "<f8").tobytes(), 1)


def unpack_corrections(packed: bytes) -> Corrections:
    data = zlib.decompress(packed)
    return Corrections(*np.frombuffer(data, "<f8", offset=8).reshape(-1, *struct.unpack_from("<2i", data)))


def pack_coverage(coverage: Coverage) -> bytes:
    """The lengths of the runs, as int64."""
    return zlib.compress(np.diff(coverage.edges, prepend=0).astype("<i8").tobytes(), 1)


def unpack_coverage(packed: bytes, shape: tuple[int, int]) -> Coverage:
    return Coverage(shape, np.frombuffer(zlib.decompress(packed), "<i8").cumsum())


def pack_fits(blind: Measurements, forced: Measurements) -> bytes:
    """A line of JSON with the number of blind fits and the names of the quantities, then each quantity as float64."""
    columns = vars(Measurements.concatenate([blind, forced]))
    head = json.dumps([len(blind), list(columns)]).encode()
    return zlib.compress(head + b"\n" + np.array(list(columns.values()), "<f8").tobytes(), 1)


def unpack_fits(packed: bytes) -> tuple[Measurements, Measurements]:
    head, _, data = zlib.decompress(packed).partition(b"\n")
    count, names = json.loads(head)
    columns = np.frombuffer(data, "<f8").reshape(len(names), len(data) // 8 // len(names))
    fits = Measurements.of(columns.shape[1], **dict(zip(names, columns, strict=True)))
    return fits[:count], fits[count:]

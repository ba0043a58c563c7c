"""The corners of an all-sky image, which hold numbers but lie beyond the rim of the projection."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts import SkyGrid

_CHUNK_PIXELS = 1 << 18


def blank_off_sky(pixels: NDArray[np.float32], grid: SkyGrid) -> None:
    if _is_all_on_sky(grid):
        return
    for rows, packed in _off_sky(grid):
        np.copyto(pixels[rows], np.nan, where=np.unpackbits(packed, axis=1, count=grid.shape[1]).view(bool))


@lru_cache(maxsize=256)
def _is_all_on_sky(grid: SkyGrid) -> bool:
    x, y = np.meshgrid(np.linspace(0, grid.shape[1] - 1, 9), np.linspace(0, grid.shape[0] - 1, 9))
    return bool(np.isfinite(grid.to_sky(x, y)[0]).all())


def _off_sky(grid: SkyGrid) -> list[tuple[slice, NDArray[np.uint8]]]:
    # A zenithal projection's rim does not depend on where it points, so a drifting series shares one mask.
    header = grid.to_header()
    if header["CTYPE1"][5:] in ("SIN", "ZEA", "ARC"):
        unpointed = {key: value for key, value in header.items() if key not in ("CRVAL1", "CRVAL2", "LATPOLE")}
        frame = {"CRVAL1": 0.0, "CRVAL2": 0.0, "RADESYS": "ICRS"}
        grid = SkyGrid.from_header(unpointed | frame, grid.shape)
    return _masks(grid)


@lru_cache(maxsize=16)
def _masks(grid: SkyGrid) -> list[tuple[slice, NDArray[np.uint8]]]:
    rows, columns = grid.shape
    together = max(1, _CHUNK_PIXELS // columns)
    masks = []
    for start in range(0, rows, together):
        x, y = np.meshgrid(np.arange(columns), np.arange(start, min(start + together, rows)))
        masks.append((slice(start, start + together), np.packbits(np.isnan(grid.to_sky(x, y)[0]), axis=1)))
    return masks

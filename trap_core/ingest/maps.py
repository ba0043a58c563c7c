"""A FITS map that goes with an image, such as of its noise or its beam, read through the map's own WCS."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts import SkyGrid
from trap_core.errors import UnreadableImage, one_line
from trap_core.sky import Floats
from trap_core.sky.interpolation import bilinear


@dataclass(frozen=True, eq=False)
class SkyMap:
    """The pixels of a file such as ``Plane.noise_map``, and where they lie on the sky."""

    #: Planes, rows and columns. A large map is not read until it is sampled.
    planes: NDArray[Any]
    #: ``None`` if the file has no sky coordinates.
    grid: SkyGrid | None
    #: The file's ``BUNIT``; empty if it has none.
    unit: str

    @classmethod
    def read(cls, path: Path) -> Self:
        """Open the file at ``path``. Raises ``UnreadableImage``, whose message goes on from the name of the file."""
        from astropy.io import fits

        try:
            with warnings.catch_warnings(action="ignore"), fits.open(path) as file:
                hdu = next((hdu for hdu in file if hdu.is_image and len(hdu.shape) >= 2), None)
                if hdu is None:
                    raise UnreadableImage("holds no image")
                planes, header = hdu.data.reshape(-1, *hdu.shape[-2:]), dict(hdu.header.items())
        except (OSError, ValueError, TypeError, fits.VerifyError) as error:
            raise UnreadableImage(f"cannot be read as FITS ({one_line(error)})") from error
        try:
            grid = SkyGrid.from_header(header, planes.shape[1:]) if header.get("CTYPE1") else None
        except UnreadableImage as error:
            raise UnreadableImage(f"cannot be placed on the sky ({error})") from error
        return cls(planes, grid, str(header.get("BUNIT", "")))

    def sample(
        self, number: int, grid: SkyGrid, x: Floats, y: Floats, blend: bool = True
    ) -> tuple[NDArray[np.bool_], Floats]:
        """Whether the map covers some pixels of an image, and its values there, which are NaN where it does not.

        :param number: the map's plane, from 0.
        :param grid: the image's grid.
        :param x: the columns in the image, from 0.
        :param y: the rows in the image, from 0.
        :param blend: interpolate between the map's pixels, rather than take the nearest.
        """
        rows, columns = self.planes.shape[1:]
        if self.grid is None and (rows, columns) != grid.shape:
            raise UnreadableImage(f"has no sky coordinates, and is not of {grid.shape[1]} × {grid.shape[0]} pixels")
        if self.grid is not None and self.grid != grid:
            x, y = self.grid.to_pixel(*grid.to_sky(x, y))
        # A coarse map's last pixel may stop short of the image's edge.
        inside = (x > -1.5) & (x < columns + 0.5) & (y > -1.5) & (y < rows + 0.5)
        x, y = (np.clip(np.nan_to_num(each), 0, length - 1) for each, length in ((x, columns), (y, rows)))
        nearest = self.planes[number][np.rint(y).astype(np.intp), np.rint(x).astype(np.intp)]
        blended = bilinear(self.planes[number], x, y) if blend else nearest
        return inside, np.where(inside, np.where(np.isnan(blended), nearest, blended), np.nan)

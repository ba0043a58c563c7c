"""A beam that changes across the image, as a PSF map gives it."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from trap_core.contracts import Beam, Plane, SkyGrid
from trap_core.contracts.image import FWHM_PER_SIGMA
from trap_core.errors import UnreadableImage
from trap_core.ingest.maps import SkyMap
from trap_core.sky import ARCSEC_PER_DEGREE, Floats
from trap_core.sky.projection import projection_of

_SAMPLES = 9


@dataclass(frozen=True)
class MappedBeam(Beam):
    """Follows the map, and where that is blank is the typical beam."""

    path: str = ""

    def pixel_covariance(self, grid: SkyGrid, x: ArrayLike, y: ArrayLike) -> Floats:
        mapped = _pixel_covariance(self.path, grid, x, y)
        return np.where(np.isnan(mapped), super().pixel_covariance(grid, x, y), mapped)


def with_typical_beam(plane: Plane) -> Plane:
    """The plane with the median, over its pixels, of the beams in its PSF map."""
    assert plane.psf_map
    grid = plane.grid
    x, y = (each.ravel() for each in np.meshgrid(*(np.linspace(0, n - 1, _SAMPLES) for n in grid.shape[::-1])))
    covariances = _pixel_covariance(plane.psf_map, grid, x, y)
    if not (known := np.isfinite(covariances).all(axis=(1, 2))).any():
        raise UnreadableImage(f"its PSF map, {plane.psf_map}, gives no beam anywhere on it")
    # A `Beam` holds at the reference point where the projection has one, and else everywhere on the sky.
    jacobians = projection_of(grid.keywords).reference_jacobian
    jacobians = grid.jacobian(x[known], y[known]) if jacobians is None else jacobians
    on_sky = jacobians @ covariances[known] @ np.swapaxes(jacobians, -1, -2)
    variances, axes = np.linalg.eigh(on_sky[np.argsort(np.linalg.det(on_sky))[len(on_sky) // 2]])
    minor, major = (FWHM_PER_SIGMA * np.sqrt(variances)).tolist()
    angle = (math.degrees(math.atan2(*axes[:, 1])) + 90) % 180 - 90
    return plane.with_values("the median of the PSF map", beam=Beam(major, minor, angle))


def with_mapped_beam(plane: Plane) -> Plane:
    if not (plane.psf_map and plane.beam):
        return plane
    return replace(plane, beam=MappedBeam(plane.beam.major, plane.beam.minor, plane.beam.angle, plane.psf_map))


def _pixel_covariance(path: str, grid: SkyGrid, x: ArrayLike, y: ArrayLike) -> Floats:
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    try:
        psf = _read(path, Path(path).stat().st_mtime_ns)
    except (OSError, UnreadableImage) as error:
        raise UnreadableImage(f"its PSF map, {path}, {getattr(error, 'strerror', error)}") from error
    # Angles wrap, so they cannot be blended.
    major, minor, angle = (psf.sample(number, grid, x, y, blend=False)[1] for number in range(3))
    major, minor = (np.where(each > 0, each, np.nan) * ARCSEC_PER_DEGREE / FWHM_PER_SIGMA for each in (major, minor))
    sin, cos = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    axes = np.stack([np.stack([major * sin, minor * cos], -1), np.stack([major * cos, -minor * sin], -1)], -2)
    with np.errstate(invalid="ignore"):
        in_pixels = np.linalg.solve(grid.jacobian(x, y), axes)
    return np.asarray(in_pixels @ np.swapaxes(in_pixels, -1, -2))


@lru_cache(maxsize=16)
def _read(path: str, modified: int) -> SkyMap:
    psf = SkyMap.read(Path(path))
    if len(psf.planes) < 3 or psf.grid is None:
        raise UnreadableImage("lacks sky coordinates, or the three planes of major axis, minor axis and angle")
    return psf

"""One plane of an image, in the same form whatever the file format."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trap_core.contracts.grid import SkyGrid, Window
from trap_core.sky import Floats
from trap_core.sky.projection import projection_of

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


@dataclass(frozen=True)
class Beam:
    """The restoring beam, an elliptical Gaussian.

    Its values hold at the reference point of a zenithal projection, which may lie off the image.
    """

    #: The FWHM along the major axis, in arcseconds.
    major: float
    #: The FWHM along the minor axis, in arcseconds.
    minor: float
    #: The direction of the major axis, in degrees from ICRS north through east.
    angle: float = 0.0

    def pixel_covariance(self, grid: SkyGrid, x: ArrayLike, y: ArrayLike) -> Floats:
        """The beam at each pixel ``x``, ``y`` of ``grid``, as the 2 × 2 covariance of a Gaussian, in pixels².

        Imagers restore every pixel with one shape, that of the beam at the reference point. So in a zenithal
        projection (SIN, NCP, TAN, STG, ZEA, ARC) it is constant in pixels; in any other, it is constant on the sky.
        """
        constant = _constant_covariance(self, grid.keywords)
        if constant is None:
            return self._covariance(grid.jacobian(x, y))
        return np.where(np.isfinite(np.add(x, y))[..., None, None], constant, np.nan)

    def _covariance(self, jacobian: Floats) -> Floats:
        sin, cos = math.sin(math.radians(self.angle)), math.cos(math.radians(self.angle))
        axes = np.array([[sin, cos], [cos, -sin]]) * (self.major, self.minor) / FWHM_PER_SIGMA
        (a, b), (c, d) = np.moveaxis(jacobian, (-2, -1), (0, 1))
        inverse = np.moveaxis(np.array([[d, -b], [-c, a]]) / (a * d - b * c), (0, 1), (-2, -1))
        in_pixels = inverse @ axes
        return np.asarray(in_pixels @ np.swapaxes(in_pixels, -1, -2))

    def in_pixels(self, grid: SkyGrid) -> tuple[float, float]:
        """The longest and the shortest FWHM, in pixels, at the centre of ``grid``."""
        covariance = _constant_covariance(self, grid.keywords)
        if covariance is None:
            covariance = self.pixel_covariance(grid, *grid.to_pixel(*grid.centre))
        (xx, xy), (_, yy) = covariance
        mean, spread = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
        return FWHM_PER_SIGMA * math.sqrt(mean + spread), FWHM_PER_SIGMA * math.sqrt(max(mean - spread, 0.0))

    def distance(self, east: ArrayLike, north: ArrayLike) -> Floats:
        """The length of offsets ``east`` and ``north`` (arcseconds), in units of the beam's FWHM in their direction."""
        sin, cos = math.sin(math.radians(self.angle)), math.cos(math.radians(self.angle))
        along = np.multiply(east, sin) + np.multiply(north, cos)
        across = np.multiply(east, cos) - np.multiply(north, sin)
        return np.asarray(np.hypot(along / self.major, across / self.minor))


@lru_cache(maxsize=256)
def _constant_covariance(beam: Beam, keywords: str) -> Floats | None:
    jacobian = projection_of(keywords).reference_jacobian
    return None if jacobian is None else beam._covariance(jacobian)


@dataclass(frozen=True, kw_only=True)
class Plane:
    """All that is known of one two-dimensional plane without reading its pixels. Unknown is ``None``."""

    #: The absolute path of the file, or the address of a stream's frame.
    url: str
    #: The plane's number in its file, from 0.
    index: int = 0
    #: Where its pixels lie on the sky.
    grid: SkyGrid
    #: The start of the observation, in UTC, with its time zone set.
    time: datetime | None = None
    #: The time is only a date, or was supplied by the user, so two scans may share it.
    time_is_coarse: bool = False
    #: The length of the observation, in seconds.
    duration: float | None = None
    #: The centre frequency, in Hz.
    freq: float | None = None
    #: The width of the band, in Hz; positive.
    bandwidth: float | None = None
    #: ``I``, ``Q``, ``U``, ``V``, or a correlation such as ``XX``.
    stokes: str = "I"
    #: The name of the telescope.
    telescope: str | None = None
    #: The restoring beam.
    beam: Beam | None = None
    #: The unit of the pixels as the file spells it. The core converts to Jy/beam.
    unit: str | None = None
    #: The pixels are known to have been divided by the response of the primary beam.
    primary_beam_corrected: bool = False
    #: The path of a FITS map of the rms that came with the image. It is read through its own WCS.
    noise_map: str | None = None
    #: The path of such a map of the background.
    background_map: str | None = None
    #: The path of a FITS map of the beam, whose planes are the major and minor FWHM and the angle, in degrees.
    psf_map: str | None = None
    #: The file's own keywords, for telescope plugins. Values are what JSON can hold.
    header: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    #: Where each value came from, by field name.
    origins: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    #: What had to be assumed. A run shows each distinct sentence once.
    warnings: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def with_values(self, origin: str, **values: Any) -> Self:
        """A copy with some fields changed, noting where they came from.

        :param origin: where the values came from, as ``inspect`` will show it.
        :param values: the new values, by field name.
        """
        return replace(self, **values, origins={**self.origins, **dict.fromkeys(values, origin)})


@dataclass(frozen=True, eq=False)
class Image:
    """A plane with its pixels.

    The pixels are shared between stages and must not be changed.
    """

    #: All that is known of it but its pixels.
    plane: Plane
    #: A C-ordered array of rows, in Jy/beam, NaN where blank.
    pixels: NDArray[np.float32]

    def cut(self, window: Window) -> "Image":
        """The part of the image in a ``window`` that lies within it."""
        plane = self.plane.with_values("cut-out", grid=self.plane.grid.cut(window))
        return Image(plane, np.ascontiguousarray(self.pixels[window.slices]))

    @cached_property
    def rms(self) -> float:
        """The noise in the central quarter, clipped at 4σ about the median (Swinbank et al. 2015, 4.2.1).

        Where the centre is blank the whole image is used, and where that is blank the result is NaN.
        """
        rows, columns = self.pixels.shape
        centre = self.pixels[rows // 4 : rows - rows // 4, columns // 4 : columns - columns // 4]
        for region, samples in ((centre, 16384), (self.pixels, 16384), (self.pixels, self.pixels.size)):
            # Neighbouring pixels are correlated, so a sample loses little precision.
            stride = max(1, math.isqrt(region.size // max(samples, 1)))
            values = region[::stride, ::stride]
            values = values[np.isfinite(values)]
            if len(values) >= 100:
                break
        return _clipped_scatter(np.sort(values).astype(np.float64)) if len(values) > 1 else math.nan


def _clipped_scatter(ordered: Floats) -> float:
    while True:
        median, scatter = ordered[len(ordered) // 2], float(ordered.std())
        start = np.searchsorted(ordered, median - 4 * scatter)
        stop = np.searchsorted(ordered, median + 4 * scatter, side="right")
        if stop - start == len(ordered):
            return scatter
        ordered = ordered[start:stop]

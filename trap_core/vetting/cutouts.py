"""Pixels for people to look at: turned north up, and stretched by their noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trap_core import sky
from trap_core.contracts import SkyGrid
from trap_core.sky import Floats

if TYPE_CHECKING:
    from trap_core import Archive

_MOST_PIXELS = 2048
_DEFAULT_BEAMS = 20
_NODES, _BEND_PIXELS = 9, 0.1
_SIGMA_PER_MAD = 1.4826


@dataclass(frozen=True)
class Stretch:
    """An asinh scale that is linear within the noise, so that stripes and bright sources both show."""

    #: The noise, σ, in Jy/beam.
    rms: float
    #: The value of the last colour, in Jy/beam. It is raised to at least 10σ.
    top: float = 0.0
    #: For a difference image: the scale runs as far below zero as above it, and not to −4σ.
    symmetric: bool = False

    @property
    def high(self) -> float:
        """The value of the last colour, in Jy/beam."""
        return max(self.top, 10 * self.rms)

    @property
    def low(self) -> float:
        """The value of the first colour, in Jy/beam."""
        return -self.high if self.symmetric else -4 * self.rms

    @property
    def linear_width(self) -> float:
        """The value, in Jy/beam, at which it turns from linear to logarithmic."""
        return 3 * self.rms

    def fractions(self, values: ArrayLike) -> Floats:
        """The place of ``values``, in Jy/beam, on the scale from 0 to 1. NaN stays NaN."""
        low, high = np.arcsinh(np.divide([self.low, self.high], self.linear_width))
        return np.asarray((np.arcsinh(np.divide(values, self.linear_width)) - low) / (high - low))

    def ticks(self) -> list[int]:
        """Round multiples of the noise that lie well apart on the scale."""
        ticks = [0]
        for sigma in (first * 10**power for power in range(9) for first in (3, 10)):
            last, place = self.fractions([ticks[-1] * self.rms, sigma * self.rms])
            ticks += [sigma] if last + 0.17 <= place <= 1 + 1e-9 else []
        below = [-sigma for sigma in ticks[:0:-1] if -sigma * self.rms >= self.low * (1 + 1e-9)]
        return below + ticks


@dataclass(frozen=True, eq=False)
class Cutout:
    """A square of the sky with north up and east left, so that epochs look alike however their pixels lie."""

    #: Rows from south to north, in Jy/beam; NaN off the image.
    pixels: NDArray[np.floating[Any]]
    #: The length of a side, in arcseconds.
    width: float
    #: The beam's covariance, in arcseconds to the right and upwards; ``None`` if there is no beam.
    beam: Floats | None

    @property
    def noise(self) -> float:
        """The scatter of its pixels in Jy/beam, from their median deviation, which sources hardly raise."""
        if not len(values := self.pixels[np.isfinite(self.pixels)]):
            return 1.0
        scatter = _SIGMA_PER_MAD * float(np.median(np.abs(values - np.median(values))))
        return scatter or float(np.abs(values).max()) / 100 or 1.0


def north_up(
    archive: Archive, image_id: int, ra: float, dec: float, width: float | None = None, samples: int = 128
) -> Cutout:
    """A cut-out of an image, from the nearest of its pixels. It raises as ``Archive.cutout`` does.

    :param archive: the dataset.
    :param image_id: the image.
    :param ra, dec: the centre, in ICRS degrees.
    :param width: the length of a side in arcseconds; by default twenty beams.
    :param samples: the pixels along a side of the result.
    """
    stored = archive._image(image_id)
    plane = stored.plane
    x, y = plane.grid.to_pixel(ra, dec)
    to_sky = plane.grid.jacobian(x, y)
    finest = float(np.linalg.svd(np.nan_to_num(to_sky), compute_uv=False).min()) or 1.0
    width = width or _DEFAULT_BEAMS * (plane.beam.major if plane.beam else 5 * finest)
    image = stored.cutout(ra, dec, min(math.ceil(1.42 * width / finest) + 2, _MOST_PIXELS))
    columns, rows = _pixels_of(image.plane.grid, ra, dec, width, samples)
    inside = image.plane.grid.holds(columns, rows)
    values = np.full((samples, samples), np.nan, np.float32)
    values[inside] = image.pixels[np.floor(rows[inside] + 0.5).astype(int), np.floor(columns[inside] + 0.5).astype(int)]
    to_picture = np.diag([-1, 1]) @ to_sky
    beam = to_picture @ plane.beam.pixel_covariance(plane.grid, x, y) @ to_picture.T if plane.beam else None
    return Cutout(values, width, beam if beam is not None and np.isfinite(beam).all() else None)


def _pixels_of(grid: SkyGrid, ra: float, dec: float, width: float, samples: int) -> tuple[Floats, Floats]:
    """Where each sample lies in the image: interpolated, which is much quicker, unless the projection bends or ends."""

    def exact(offsets: Floats) -> tuple[Floats, Floats]:
        return grid.to_pixel(*sky.shifted(ra, dec, -offsets[None, :], offsets[:, None]))

    steps = ((np.arange(samples) + 0.5) / samples - 0.5) * width
    columns, rows = exact(nodes := np.linspace(-width / 2, width / 2, _NODES))
    if not np.abs(np.diff([columns, columns.T, rows, rows.T], 2)).max() < _BEND_PIXELS:
        return exact(steps)
    weights = np.transpose([np.interp(steps, nodes, each) for each in np.eye(_NODES)])
    return weights @ columns @ weights.T, weights @ rows @ weights.T

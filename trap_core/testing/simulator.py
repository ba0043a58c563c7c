"""Images of Gaussian sources in noise that is correlated on the scale of the beam."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trap_core.contracts import Beam, Image, Plane, SkyGrid
from trap_core.sky import Floats

_STOKES_CODES = {"I": 1, "Q": 2, "U": 3, "V": 4}


@dataclass(frozen=True, kw_only=True)
class Simulator:
    """One pointing of an imaginary telescope. ``dataclasses.replace`` gives another beam, band or pointing."""

    #: Pixels along each side.
    size: int = 256
    #: The right ascension of the centre, in ICRS degrees.
    ra: float = 150.0
    #: The declination of the centre, in ICRS degrees.
    dec: float = 30.0
    #: The side of a pixel, in arcseconds.
    pixel_arcsec: float = 10.0
    #: The restoring beam.
    beam: Beam = field(default_factory=lambda: Beam(50.0, 40.0, 30.0))
    #: The noise, in Jy/beam.
    rms: float = 1e-3
    #: The centre frequency, in Hz.
    freq: float = 1.4e9
    #: The width of the band, in Hz.
    bandwidth: float = 1e8
    #: The Stokes parameter: ``I``, ``Q``, ``U`` or ``V``.
    stokes: str = "I"
    #: The name that the images give as their telescope's.
    telescope: str = "SIMULATED"
    #: The start of epoch 0, in UTC.
    start: datetime = datetime(2024, 1, 1, tzinfo=UTC)
    #: Seconds between epochs.
    cadence: float = 3600.0

    @cached_property
    def grid(self) -> SkyGrid:
        """A SIN projection about the middle of the image."""
        middle, step = (self.size + 1) / 2, self.pixel_arcsec / 3600
        header = {
            **{"CTYPE1": "RA---SIN", "CRVAL1": self.ra, "CRPIX1": middle, "CDELT1": -step, "CUNIT1": "deg"},
            **{"CTYPE2": "DEC--SIN", "CRVAL2": self.dec, "CRPIX2": middle, "CDELT2": step, "CUNIT2": "deg"},
            "RADESYS": "ICRS",
        }
        return SkyGrid.from_header(header, (self.size, self.size))

    def scatter(self, count: int, rng: np.random.Generator, apart: float = 4.0) -> tuple[Floats, Floats]:
        """RA and declination of random positions, at least ``apart`` beams from each other and from the edge.

        :param count: how many positions.
        :param rng: the source of random numbers.
        """
        gap = apart * self.beam.major / self.pixel_arcsec
        side = math.ceil(math.sqrt(count))
        cell = (self.size - 1 - gap) / max(side, 1)
        if count and cell < gap:
            raise ValueError(f"{count} sources do not fit {apart:g} beams apart in {self.size}² pixels")
        cells = np.stack(np.divmod(rng.permutation(side * side)[:count], max(side, 1)))
        x, y = gap + cells * cell + rng.uniform(0, max(cell - gap, 0), (2, count))
        return self.grid.to_sky(x, y)

    def noise(self, rng: np.random.Generator) -> NDArray[np.float32]:
        """Gaussian noise of unit variance whose autocorrelation is the beam, drawn from ``rng``."""
        from scipy import fft

        white = rng.standard_normal((self.size, self.size), dtype=np.float32)
        return np.asarray(fft.irfft2(fft.rfft2(white) * self._noise_filter, white.shape), np.float32)

    def sources(self, ra: ArrayLike, dec: ArrayLike, peak: ArrayLike, shape: Beam | None = None) -> Floats:
        """Noise-free pixels of Gaussians with these peaks, in the shape of the beam unless another is given.

        :param ra, dec: the positions, in degrees.
        :param peak: the peak fluxes, in Jy/beam.
        :param shape: the size and direction of every source, beam included.
        """
        pixels = np.zeros((self.size, self.size))
        x, y = self.grid.to_pixel(np.atleast_1d(ra), np.atleast_1d(dec))
        covariances = (shape or self.beam).pixel_covariance(self.grid, x, y)
        for x0, y0, height, covariance in zip(x, y, np.broadcast_to(peak, x.shape), covariances, strict=True):
            if not np.isfinite(covariance).all():
                continue
            (xx, xy), (_, yy) = np.linalg.inv(covariance)
            reach = 7 * math.sqrt(covariance.diagonal().max())
            columns = np.arange(max(0, math.floor(x0 - reach)), min(self.size, math.ceil(x0 + reach)))
            rows = np.arange(max(0, math.floor(y0 - reach)), min(self.size, math.ceil(y0 + reach)))[:, None]
            dx, dy = columns - x0, rows - y0
            pixels[rows, columns] += height * np.exp(-0.5 * (xx * dx**2 + 2 * xy * dx * dy + yy * dy**2))
        return pixels

    def image(self, pixels: ArrayLike, epoch: int = 0) -> Image:
        """An image of ``pixels``, in Jy/beam, at the ``epoch`` that is counted from 0."""
        plane = Plane(
            url=f"simulated:{epoch}/{self.freq:g}/{self.stokes}/{self.ra:g}/{self.dec:g}",
            grid=self.grid,
            time=self.start + timedelta(seconds=epoch * self.cadence),
            freq=self.freq,
            bandwidth=self.bandwidth,
            stokes=self.stokes,
            telescope=self.telescope,
            beam=self.beam,
            unit="Jy/beam",
        )
        return Image(plane, np.ascontiguousarray(pixels, np.float32))

    def observe(
        self, ra: ArrayLike, dec: ArrayLike, flux: ArrayLike, rng: np.random.Generator, epoch: int = 0
    ) -> Image:
        """An image of point sources, with noise.

        :param ra, dec: the positions, in degrees.
        :param flux: the fluxes, in Jy.
        :param rng: the source of random numbers.
        :param epoch: the number of the image, counted from 0.
        """
        return self.image(self.sources(ra, dec, flux) + self.rms * self.noise(rng), epoch)

    @cached_property
    def _noise_filter(self) -> NDArray[np.float32]:
        """The square root of the beam's Fourier transform, which is the noise's power spectrum."""
        middle = (self.size - 1) / 2
        (xx, xy), (_, yy) = np.linalg.inv(self.beam.pixel_covariance(self.grid, middle, middle))
        dx = np.fft.fftfreq(self.size, 1 / self.size)
        dy = dx[:, None]
        beam = np.exp(-0.5 * (xx * dx**2 + 2 * xy * dx * dy + yy * dy**2))
        return np.asarray(np.sqrt(np.fft.rfft2(beam).real.clip(0)), np.float32)


def write_fits(image: Image, path: Path, header: Mapping[str, Any] | None = None) -> Path:
    """Write ``image`` to ``path`` as four-axis FITS. ``header`` adds keywords, or with ``None`` removes them."""
    from astropy.io import fits

    plane, beam = image.plane, image.plane.beam
    cards = {
        **plane.grid.to_header(),
        **{"CTYPE3": "FREQ", "CRVAL3": plane.freq, "CRPIX3": 1.0, "CDELT3": plane.bandwidth, "CUNIT3": "Hz"},
        **{"CTYPE4": "STOKES", "CRVAL4": _STOKES_CODES[plane.stokes], "CRPIX4": 1.0, "CDELT4": 1.0},
        **({"BMAJ": beam.major / 3600, "BMIN": beam.minor / 3600, "BPA": beam.angle} if beam else {}),
        "BUNIT": "JY/BEAM",
        "TELESCOP": plane.telescope,
        "DATE-OBS": plane.time and plane.time.strftime("%Y-%m-%dT%H:%M:%S.%f"),
        **(header or {}),
    }
    known = {key: value for key, value in cards.items() if value is not None}
    fits.PrimaryHDU(image.pixels[None, None], fits.Header(known)).writeto(path, overwrite=True)
    return path

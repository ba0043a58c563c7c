"""A deep image: the weighted mean of a band's images, whatever their beams, grids and pointings."""

import logging
import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
from scipy import fft, ndimage

from trap_core import ConfigError, ImageSeries, TrapError, sky
from trap_core.contracts import Beam, ImageContext, SkyGrid, Window
from trap_core.sky import Floats
from trap_searches.regridding import Nodes, Pixels, Placement, covering_grid, grown, repeated, tiles
from trap_searches.tables import replacing

__all__ = ["Stack", "stack"]

_log = logging.getLogger(__name__)
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_TILE_PIXELS, _NODE_SPACING = 2**21, 8
#: A smaller offset, in beams, lowers a peak by under 0.2%.
_TOLERANCE = 0.02
#: A smoothed pixel is blank if more than this share of its kernel lay on blank ones.
_MOST_BLANK = 0.02
#: One flat grid, with one beam, serves for pointings up to so many degrees from its centre.
_WIDEST_DEGREES = 15.0
_STOKES_CODES = {"I": 1, "Q": 2, "U": 3, "V": 4} | {
    name: -code for code, name in enumerate(["RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX"], 1)
}


@dataclass(frozen=True, eq=False)
class Stack:
    """A deep image."""

    #: An array of rows, in Jy/beam, NaN where no image has data.
    pixels: Pixels
    #: The noise at each pixel in Jy/beam, if that of the images is independent. Confusion adds to it.
    rms: Pixels
    #: Where the pixels lie on the sky.
    grid: SkyGrid
    #: The beam to which every image was smoothed.
    beam: Beam
    #: The images in it, in order of time.
    images: Sequence[ImageContext]
    #: The ids of the images that were left out, because their pixels are gone.
    gone: Sequence[int]

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write the image to ``path`` as FITS, and its noise map beside it. Gives the path of the noise map."""
        from astropy.io import fits

        path, planes, beam = Path(path), [each.plane for each in self.images], self.beam
        end = max(each.time + timedelta(seconds=each.plane.duration or 0) for each in self.images)
        cards = {
            **self.grid.to_header(),
            **{"BUNIT": "Jy/beam", "BMAJ": beam.major / 3600, "BMIN": beam.minor / 3600, "BPA": beam.angle},
            **{"CTYPE3": "STOKES", "CRVAL3": _STOKES_CODES.get(planes[0].stokes, 1), "CRPIX3": 1.0, "CDELT3": 1.0},
            **{"DATE-OBS": f"{self.images[0].time:%Y-%m-%dT%H:%M:%S.%f}", "DATE-END": f"{end:%Y-%m-%dT%H:%M:%S.%f}"},
            "NCOMBINE": len(planes),
        }
        if frequencies := [plane.freq for plane in planes if plane.freq]:
            cards |= {"CTYPE4": "FREQ", "CRVAL4": float(np.mean(frequencies)), "CRPIX4": 1.0, "CUNIT4": "Hz"}
            if widths := [plane.bandwidth for plane in planes if plane.bandwidth]:
                cards["CDELT4"] = max(widths) + max(frequencies) - min(frequencies)
        noise_map = path.with_suffix(f".rms{path.suffix}")
        for target, pixels in ((noise_map, self.rms), (path, self.pixels)):
            with replacing(target) as partial:
                fits.PrimaryHDU(pixels[None, None] if frequencies else pixels[None], fits.Header(cards)).writeto(
                    partial
                )
        return noise_map


def stack(
    series: ImageSeries,
    *,
    band_id: int | None = None,
    field_id: int | None = None,
    stokes: str = "I",
    widest: float = 3.0,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Stack:
    """Tie each image to the sky, smooth it to a common beam, and weight it by the inverse of its local variance.

    :param series: the dataset.
    :param band_id: the band, which must be given if the dataset has several.
    :param field_id: take only the images of this pointing.
    :param stokes: the Stokes parameter.
    :param widest: leave out the images whose beam's area is more than this many times the median.
    :param progress: is called with the work that is done, and the work in all.
    """
    images = _chosen(series, band_id, field_id, stokes.upper(), widest)
    grid, beam = _grid_for(images, series.config.limits.pixels), _common_beam(images)
    pixels, rms = np.full((2, *grid.shape), np.nan, np.float32)
    margin, windows, gone = math.ceil(2 * beam.in_pixels(grid)[0]), list(tiles(grid.shape, _TILE_PIXELS)), set[int]()
    for number, window in enumerate(windows):
        nodes = Nodes(grid.cut(grown(window, margin)), _NODE_SPACING)
        sums, weights = np.zeros((2, *nodes.grid.shape))
        for done, image in enumerate(images, 1):
            progress(number * len(images) + done, len(windows) * len(images))
            if (
                sky.separation(*nodes.grid.centre, *image.plane.grid.centre)
                > nodes.grid.radius + image.plane.grid.radius
            ):
                continue
            if not (placement := Placement(image, nodes, _TOLERANCE)).window:
                continue
            if (part := placement.read(series.read)) is None:
                gone.add(image.image_id)
                continue
            values, weight = _in_beam(part, placement, nodes, beam)
            known = np.isfinite(values)
            if (mask := repeated(image, images, nodes.grid)) is not None:
                known &= ~mask
            sums += np.where(known, values * weight, 0)
            weights += np.where(known, weight, 0)
        inner = Window(margin, -margin, margin, -margin).slices
        total = np.where(weights > 0, weights, np.nan)[inner]
        pixels[window.slices], rms[window.slices] = sums[inner] / total, total**-0.5
    if len(gone) == len(images):
        raise TrapError(f"The images can no longer be read, such as {images[0].plane.url}; put them back.")
    return Stack(pixels, rms, grid, beam, [each for each in images if each.image_id not in gone], sorted(gone))


def _chosen(
    series: ImageSeries, band_id: int | None, field_id: int | None, stokes: str, widest: float
) -> list[ImageContext]:
    if not widest >= 1:
        raise ConfigError(f"The widest beam is given as a ratio of 1 or more to the median, not {widest}.")
    images = [
        each for each in series.images(stokes) if band_id in (None, each.band_id) and field_id in (None, each.field_id)
    ]
    if not images:
        where = "".join(f" in {name} {n}" for name, n in (("band", band_id), ("field", field_id)) if n is not None)
        raise ConfigError(f"The dataset has no processed Stokes {stokes} image{where}; see `export images`.")
    if len(bands := {each.band_id: each.plane.freq for each in images}) > 1:
        listed = (f"{n} ({freq / 1e6:g} MHz)" if freq else str(n) for n, freq in sorted(bands.items())[:20])
        raise ConfigError(f"The dataset has several bands; choose one with --band: {', '.join(listed)}.")
    areas = np.array([each.beam.major * each.beam.minor for each in images])
    if (wide := areas > widest * np.median(areas)).any():
        _log.warning(
            f"Left out {wide.sum()} of the images, whose wide beams would blur the rest; --widest lets them in."
        )
    return [each for each, is_wide in zip(images, wide, strict=True) if not is_wide]


def _grid_for(images: Sequence[ImageContext], most_pixels: int) -> SkyGrid:
    """Of the grids with the finest pixels, the most used and most central, extended to hold all the images."""
    counts = Counter(each.plane.grid for each in images)
    grids = list(counts)
    vectors = sky.to_vectors(*np.transpose([grid.centre for grid in grids]))
    apart = sky.angle_between(vectors, np.array([sky.to_vectors(*sky.from_vectors(vectors.mean(axis=0)))]))
    areas = np.array([abs(np.linalg.det(grid.jacobian(*grid.to_pixel(*grid.centre)))) for grid in grids])
    best = min(np.flatnonzero(areas <= 1.2 * areas.min()), key=lambda n: (-counts[grids[n]], apart[n]))
    grid = covering_grid(grids[best], images)
    if not apart.max() <= _WIDEST_DEGREES or math.prod(grid.shape) > most_pixels:
        fields = sorted({each.field_id for each in images})
        raise ConfigError(
            f"The images span too much sky for one grid; choose a pointing with --field ({fields[0]} to {fields[-1]})."
        )
    return grid


def _covariance(beam: Beam) -> Floats:
    """In arcseconds east and north."""
    sin, cos = math.sin(math.radians(beam.angle)), math.cos(math.radians(beam.angle))
    axes = np.array([[sin, cos], [cos, -sin]]) * (beam.major, beam.minor) / _FWHM_PER_SIGMA
    return np.asarray(axes @ axes.T)


def _common_beam(images: Sequence[ImageContext]) -> Beam:
    """The mean beam, enlarged until it holds each image's, as smearing has widened that."""
    beams = np.array([_covariance(each.beam) * each.calibration.smearing for each in images])
    mean = beams.mean(axis=0)
    variances, axes = np.linalg.eigh(mean * np.linalg.eigvals(np.linalg.solve(mean[None], beams)).real.max())
    minor, major = _FWHM_PER_SIGMA * np.sqrt(variances)
    return Beam(float(major), float(minor), (math.degrees(math.atan2(*axes[:, 1])) + 90) % 180 - 90)


def _in_beam(pixels: Pixels, placement: Placement, nodes: Nodes, beam: Beam) -> tuple[Floats, Floats]:
    """Tied values in Jy per common beam, and their weights. The background stays, since it may be real emission."""
    image, grid = placement.image, nodes.grid
    middle = grid.to_pixel(*grid.centre)
    own = image.beam.pixel_covariance(grid, *middle) * image.calibration.smearing
    common = beam.pixel_covariance(grid, *middle)
    growth = math.sqrt(np.linalg.det(common) / np.linalg.det(own))
    values = np.asarray(pixels * nodes.spread(placement.maps[1]))
    if growth > 1.001:
        values = growth * _smoothed(values, common - own)
    # For noise whose autocorrelation is the beam.
    return values, nodes.spread(placement.maps[2]) * (2 * growth - 1) / growth**2


def _smoothed(values: Floats, covariance: Floats) -> Floats:
    blank, reach = np.isnan(values), math.sqrt(covariance.max())
    shape = [fft.next_fast_len(size + math.ceil(4 * reach), True) for size in values.shape]
    u, v = 2 * np.pi * fft.rfftfreq(shape[1]), 2 * np.pi * fft.fftfreq(shape[0])[:, None]
    taper = np.exp(-0.5 * (covariance[0, 0] * u**2 + 2 * covariance[0, 1] * u * v + covariance[1, 1] * v**2))
    smooth = fft.irfft2(fft.rfft2(np.where(blank, 0, values), shape) * taper, shape)[: len(values), : values.shape[1]]
    return np.where(blank | (ndimage.gaussian_filter(blank.astype(np.float32), reach) > _MOST_BLANK), np.nan, smooth)

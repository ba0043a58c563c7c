"""Telling a map of the noise or the background from the sky: only the sky has noise on the scale of the beam."""

import math

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts import Image

_SAMPLES = 128
#: Noise is as rough over 1.5 beams as over 6. A running mean, the roughest of maps, is half as rough.
_SMOOTH_RATIO = 0.7
_USUAL_BEAM_PIXELS = 5.0
_SIGMA_PER_MEDIAN = 1.4826


def beam_pixels(image: Image) -> float:
    """The beam's longest FWHM in pixels, or a usual one where it is unknown or impossible."""
    beam = image.plane.beam
    width = beam.in_pixels(image.plane.grid)[0] if beam else math.nan
    return max(width, 1.0) if width < max(image.pixels.shape) else _USUAL_BEAM_PIXELS


def roughness(pixels: NDArray[np.float32], lag: float) -> float:
    """The robust scatter of second differences over ``lag`` pixels, scaled to the rms for uncorrelated noise."""
    step, found = max(1, round(lag)), []
    for rows in (pixels, pixels.T):
        if rows.shape[1] > 2 * step:
            down, across = (max(1, length // _SAMPLES) for length in rows.shape)
            left, middle, right = (rows[::down, n * step : rows.shape[1] - (2 - n) * step : across] for n in range(3))
            found.append(np.abs(left - 2 * middle + right).ravel())
    values = np.concatenate([*found, []])
    values = values[np.isfinite(values)]
    return _SIGMA_PER_MEDIAN * float(np.median(values)) / math.sqrt(6) if len(values) else math.nan


def is_smooth(image: Image) -> bool:
    """Whether the pixels lack noise on the scale of the beam. An image of a few beams is too small to tell."""
    beam = beam_pixels(image)
    if max(image.pixels.shape) < 20 * beam:
        return False
    return roughness(image.pixels, 1.5 * beam) <= _SMOOTH_RATIO * roughness(image.pixels, 6 * beam)


def is_noise_map(image: Image) -> bool:
    """Whether the pixels of ``image`` are smooth and all positive, as in a map of the noise and in no sky."""
    # The middle row settles it for nearly every image.
    parts = (image.pixels[len(image.pixels) // 2], image.pixels)
    return not any((part < 0).any() for part in parts) and is_smooth(image)

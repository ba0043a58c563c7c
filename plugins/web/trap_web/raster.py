"""Pixels as colours, and the geometry that is drawn over them."""

import base64
import io
import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from numpy.typing import NDArray
from PIL import Image as Picture

from trap_core.contracts import Image
from trap_core.vetting import Cutout, Stretch

#: Held while pixels are read or a figure is drawn: it bounds memory, and not every reader is safe in threads.
one_at_a_time = threading.Lock()

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_BLANK = 63
#: For an image and for a difference. Few colours make a small file, and the last one is for blanks.
_PALETTES = {
    symmetric: np.vstack([colormaps[name](np.linspace(0, 1, _BLANK), bytes=True)[:, :3], [[96, 104, 114]]])
    for symmetric, name in ((False, "inferno"), (True, "RdBu_r"))
}


@dataclass(frozen=True)
class Ellipse:
    """Semi-axes, and degrees from x towards y."""

    major: float
    minor: float
    angle: float

    @classmethod
    def of(cls, covariance: NDArray[np.float64]) -> "Ellipse | None":
        """The half-power contour of a Gaussian."""
        if not np.isfinite(covariance).all():
            return None
        variances, directions = np.linalg.eigh(covariance)
        minor, major = (FWHM_PER_SIGMA / 2 * np.sqrt(np.abs(variances))).tolist()
        return cls(major, minor, math.degrees(math.atan2(directions[1, 1], directions[0, 1])))


def data_url(pixels: NDArray[np.floating[Any]], stretch: Stretch) -> str:
    """A PNG whose first row is at the bottom."""
    levels = np.nan_to_num(np.clip(stretch.fractions(pixels), 0, 1) * (_BLANK - 1), nan=_BLANK).round().astype(np.uint8)
    picture, file = Picture.fromarray(levels[::-1]), io.BytesIO()
    picture.putpalette(_PALETTES[stretch.symmetric].astype(np.uint8).tobytes())
    picture.save(file, "png", compress_level=1)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def stretch_of(image: Image) -> Stretch:
    """Up to the brightest pixel, or to 30σ, beyond which stripes and faint sources would vanish."""
    brightest = float(np.fmax.reduce(image.pixels, axis=None, initial=0))
    rms = image.rms if image.rms > 0 else brightest / 30 or 1.0
    return Stretch(rms, min(brightest, 30 * rms))


def beam_of(cutout: Cutout) -> Ellipse | None:
    """In units of the cut-out's width."""
    return None if cutout.beam is None else Ellipse.of(cutout.beam / cutout.width**2)

"""Other ways to give a position: as a name, and in Galactic coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from trap_core.sky.spherical import Floats, from_vectors, to_vectors

#: From ICRS to Galactic unit vectors (the Hipparcos catalogue, ESA 1997, volume 1, equation 1.5.11).
_TO_GALACTIC = np.array(
    [
        [-0.0548755604, -0.8734370902, -0.4838350155],
        [+0.4941094279, -0.4448296300, +0.7469822445],
        [-0.8676661490, -0.1980763734, +0.4559837762],
    ]
)
#: In units of the last digit. It keeps a position that was typed as 12:30:49.4 from being cut to 49.3.
_ROUNDING = 1e-6


def designation(ra: float, dec: float) -> str:
    """The IAU form of a name, Jhhmmss.s+ddmmss, whose digits are truncated and not rounded."""
    minutes, tenths = divmod(int(ra % 360 * 2400 + _ROUNDING) % 864_000, 600)
    arcminutes, arcseconds = divmod(int(abs(dec) * 3600 + _ROUNDING), 60)
    return (
        f"J{minutes // 60:02d}{minutes % 60:02d}{tenths // 10:02d}.{tenths % 10}"
        f"{'-' if dec < 0 else '+'}{arcminutes // 60:02d}{arcminutes % 60:02d}{arcseconds:02d}"
    )


def galactic(ra: ArrayLike, dec: ArrayLike) -> tuple[Floats, Floats]:
    """Galactic longitude and latitude, in degrees."""
    # Not a matrix product, whose last digit would depend on the number of rows.
    return from_vectors((to_vectors(ra, dec)[..., None, :] * _TO_GALACTIC).sum(axis=-1))

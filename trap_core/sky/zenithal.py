"""The projections of nearly all radio images, in NumPy (Calabretta & Greisen 2002, A&A 395, 1077, section 5.1).

Importing wcslib's wrapper takes longer than a short run, and it serves one thread at a time.
"""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from trap_core import sky
from trap_core.sky import Floats

Radial = Callable[[Floats], Floats]

#: For each projection, the cosine of the distance from the reference point, given the squared radius in the plane;
#: and, given that cosine, the radius in the plane over the sine. NaN is off the sky.
_PROJECTIONS: dict[str, tuple[Radial, Radial]] = {
    "SIN": (lambda square: np.sqrt(1 - square), lambda cos: np.where(cos >= 0, 1.0, np.nan)),
    "TAN": (lambda square: 1 / np.sqrt(1 + square), lambda cos: np.where(cos > 0, 1 / cos, np.nan)),
    "STG": (lambda square: (4 - square) / (4 + square), lambda cos: 2 / (1 + cos)),
    "ZEA": (lambda square: 1 - square / 2, lambda cos: np.sqrt(2 / (1 + cos))),
}


class Zenithal:
    """Pixels to unit vectors in the image's own frame, and back."""

    def __init__(self, keywords: dict[str, Any], matrix: Floats) -> None:
        self._cosine, self._stretch = _PROJECTIONS[keywords["CTYPE1"][5:]]
        self._reference = (keywords["CRPIX1"] - 1, keywords["CRPIX2"] - 1)
        self._matrix = np.radians(matrix)
        self._inverse = np.linalg.inv(self._matrix)
        longitude, latitude = keywords["CRVAL1"], keywords["CRVAL2"]
        east, north = sky.east_and_north(longitude, latitude)
        turn = pole_turn(keywords, latitude)
        cos, sin = math.cos(turn), math.sin(turn)
        self._axes = (cos * east + sin * north, cos * north - sin * east, sky.to_vectors(longitude, latitude))

    @classmethod
    def of(cls, keywords: dict[str, Any], matrix: Floats) -> Self | None:
        """``None`` unless the projection is one of these, with longitude first and no parameters."""
        first, second = keywords["CTYPE1"], keywords["CTYPE2"]
        plain = (
            (first[:5], second[:5]) in (("RA---", "DEC--"), ("GLON-", "GLAT-"))
            and first[5:] == second[5:]
            and first[5:] in _PROJECTIONS
            and all(keywords.get(key, "deg") == "deg" for key in ("CUNIT1", "CUNIT2"))
            and not any(key.startswith("PV1") or (key.startswith("PV") and value) for key, value in keywords.items())
            and abs(keywords["CRVAL2"]) <= 90
        )
        return cls(keywords, matrix) if plain else None

    def to_vectors(self, x: Floats, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            u, v = _times(self._matrix, x - self._reference[0], y - self._reference[1])
            cos = self._cosine(u * u + v * v)
            stretch = self._stretch(cos)
            u, v = u / stretch, v / stretch
            return np.stack([u * across + v * up + cos * out for across, up, out in zip(*self._axes, strict=True)], -1)

    def to_pixel(self, vectors: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            u, v, cos = (vectors[:, 0] * a + vectors[:, 1] * b + vectors[:, 2] * c for a, b, c in self._axes)
            stretch = self._stretch(cos)
            stretch[np.isinf(stretch)] = np.nan
            x, y = _times(self._inverse, u * stretch, v * stretch)
        return x + self._reference[0], y + self._reference[1]


def pole_turn(keywords: dict[str, Any], latitude: float) -> float:
    """How far, in radians, ``LONPOLE`` turns the plane's axes from east towards north."""
    return math.radians(180.0 - keywords.get("LONPOLE", 0.0 if latitude == 90 else 180.0))


def _times(matrix: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    # Unlike a BLAS product, this gives each point the same last bit whatever else is in the array.
    return matrix[0, 0] * x + matrix[0, 1] * y, matrix[1, 0] * x + matrix[1, 1] * y

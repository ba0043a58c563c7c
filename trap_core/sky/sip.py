"""Simple Imaging Polynomial distortion (Shupe et al. 2005, ASP Conf. Ser. 347, 491)."""

import re
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d

from trap_core.sky import Floats

SIP_KEY = re.compile(r"([AB])_(\d)_(\d)")
_MOST_STEPS = 20
_TOLERANCE_PIXELS = 1e-7


class Sip:
    """Pixel (u, v) from the reference pixel lies at (u + Σ A_p_q uᵖ v^q, v + Σ B_p_q uᵖ v^q) in the projection."""

    def __init__(self, keywords: dict[str, Any]) -> None:
        self._reference = (keywords["CRPIX1"] - 1, keywords["CRPIX2"] - 1)
        terms = {(m[1], int(m[2]), int(m[3])): keywords[key] for key in keywords if (m := SIP_KEY.fullmatch(key))}
        size = max(1, *(max(p, q) for _, p, q in terms)) + 1
        self._polynomials = np.zeros((2, size, size))
        self._polynomials[0, 1, 0] = self._polynomials[1, 0, 1] = 1
        for (name, p, q), value in terms.items():
            self._polynomials["AB".index(name), p, q] += value
        self._slopes = [polyder(each, axis=axis) for each in self._polynomials for axis in (0, 1)]

    def undistorted(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Where these pixels would be in an image without distortion."""
        u, v = (polyval2d(x - self._reference[0], y - self._reference[1], each) for each in self._polynomials)
        return np.asarray(u + self._reference[0]), np.asarray(v + self._reference[1])

    def distorted(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The inverse, by Newton's method, since the ``AP`` and ``BP`` terms are only a fit. NaN if there is none."""
        at_x, at_y = x, y
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                now_x, now_y = self.undistorted(at_x, at_y)
                dx, dy = x - now_x, y - now_y
                settled = np.hypot(dx, dy) < _TOLERANCE_PIXELS
                if (settled | np.isnan(dx)).all():
                    break
                u, v = at_x - self._reference[0], at_y - self._reference[1]
                a, b, c, d = (polyval2d(u, v, each) for each in self._slopes)
                at_x = np.where(settled, at_x, at_x + (d * dx - b * dy) / (a * d - b * c))
                at_y = np.where(settled, at_y, at_y + (a * dy - c * dx) / (a * d - b * c))
        return np.where(settled, at_x, np.nan), np.where(settled, at_y, np.nan)

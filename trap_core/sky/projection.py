"""Pixels to ICRS unit vectors and back."""

import json
import math
import threading
import warnings
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from trap_core import sky
from trap_core.errors import UnreadableImage, one_line
from trap_core.sky import Floats
from trap_core.sky.celestial import latitude_axis, linear_matrix
from trap_core.sky.sip import Sip
from trap_core.sky.zenithal import Zenithal, pole_turn

Conversion = Callable[[Floats], Floats]

# wcslib keeps scratch state in its structs, and its header parser is not re-entrant.
_WCSLIB = threading.Lock()
_ZENITHAL = ("SIN", "NCP", "TAN", "STG", "ZEA", "ARC")


class Projection:
    """Takes keywords that ``celestial_keywords`` has put in order."""

    def __init__(self, keywords: dict[str, Any]) -> None:
        self._sip = Sip(keywords) if "A_ORDER" in keywords else None
        if self._sip:
            keywords = {key: value for key, value in keywords.items() if not key.startswith(("A_", "B_"))}
            keywords |= {key: keywords[key].removesuffix("-SIP") for key in ("CTYPE1", "CTYPE2")}
        self._own = Zenithal.of(keywords, linear_matrix(keywords)) or _Wcslib(keywords)
        axis = next((name for name in ("RA", "GLON", "ELON") if name in _axis_names(keywords)), keywords["CTYPE1"])
        system, equinox = keywords.get("RADESYS", "ICRS"), keywords.get("EQUINOX", 2000.0)
        self._to_icrs, self._from_icrs = _conversions(axis, system, equinox)
        self._has_icrs_north = axis == "RA" and (system == "ICRS" or (system, equinox) == ("FK5", 2000))
        self._keywords = keywords

    @cached_property
    def reference(self) -> tuple[float, float] | None:
        """RA and declination of the point where a zenithal projection touches the sky; ``None`` for any other."""
        if self._keywords["CTYPE1"][5:] not in _ZENITHAL or any(key.startswith("PV1") for key in self._keywords):
            return None
        place = [self._keywords[f"CRVAL{axis}"] for axis in self._longitude_first]
        ra, dec = sky.from_vectors(self._to_icrs(sky.to_vectors(*place)[None])[0])
        return float(ra), float(dec)

    @cached_property
    def reference_jacobian(self) -> Floats | None:
        """Arcseconds (east, north) per pixel at that point. On a pole, north is along the reference meridian."""
        if self.reference is None:
            return None
        turn = pole_turn(self._keywords, self._keywords[f"CRVAL{self._longitude_first[1]}"])
        turn -= math.radians(self.north_angle(*self.reference))
        rotation = np.array([[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]])
        rows = [axis - 1 for axis in self._longitude_first]
        return np.asarray(rotation @ linear_matrix(self._keywords)[rows] * sky.ARCSEC_PER_DEGREE)

    @property
    def _longitude_first(self) -> tuple[int, int]:
        return (2, 1) if latitude_axis(self._keywords) == "1" else (1, 2)

    def to_vectors(self, x: Floats, y: Floats) -> Floats:
        x, y = np.broadcast_arrays(x, y)
        if self._sip:
            x, y = self._sip.undistorted(x, y)
        return self._to_icrs(self._own.to_vectors(x.ravel(), y.ravel())).reshape(*x.shape, 3)

    def to_pixel(self, vectors: Floats) -> tuple[Floats, Floats]:
        x, y = self._own.to_pixel(self._from_icrs(vectors.reshape(-1, 3)))
        if self._sip:
            x, y = self._sip.distorted(x, y)
        return x.reshape(vectors.shape[:-1]), y.reshape(vectors.shape[:-1])

    def north_angle(self, ra: float, dec: float) -> float:
        """The direction of the north of the image's own frame, in degrees from ICRS north through east."""
        if self._has_icrs_north:
            return 0.0
        here = sky.from_vectors(self._from_icrs(sky.to_vectors([ra], [dec])))
        above = sky.from_vectors(self._to_icrs(sky.to_vectors(*sky.shifted(*here, [0.0], [1.0]))))
        return float(np.degrees(np.arctan2(*sky.offsets(ra, dec, *above)))[0])


class _Wcslib:
    """Pixels to unit vectors in the image's own frame, and back, for any projection."""

    def __init__(self, keywords: dict[str, Any]) -> None:
        from astropy.io.fits import Header
        from astropy.wcs import WCS

        try:
            with _WCSLIB, warnings.catch_warnings(action="ignore"):
                self._wcs = WCS(Header(keywords), naxis=2).wcs
                self._wcs.set()
        except (ValueError, MemoryError, KeyError, TypeError, AttributeError) as error:
            cause = str(error).strip().rpartition("\n")[2].rstrip(".") or one_line(error)
            raise UnreadableImage(f"its sky coordinates are invalid ({cause})") from error
        if {self._wcs.lng, self._wcs.lat} != {0, 1}:
            found = ", ".join(repr(keywords[key]) for key in ("CTYPE1", "CTYPE2"))
            raise UnreadableImage(f"its first two axes are not sky coordinates (CTYPE is {found})")

    def to_vectors(self, x: Floats, y: Floats) -> Floats:
        world = self._transform(self._wcs.p2s, np.stack([x, y], axis=1), "world")
        return sky.to_vectors(world[:, self._wcs.lng], world[:, self._wcs.lat])

    def to_pixel(self, vectors: Floats) -> tuple[Floats, Floats]:
        angles = sky.from_vectors(vectors)
        world = np.stack([angles[self._wcs.lng], angles[self._wcs.lat]], axis=1)
        pixels = self._transform(self._wcs.s2p, world, "pixcrd")
        return pixels[:, 0], pixels[:, 1]

    @staticmethod
    def _transform(function: Callable[..., Any], points: Floats, key: str) -> Floats:
        result = np.full(points.shape, np.nan)
        known = np.isfinite(points).all(axis=1)
        if known.any():
            with _WCSLIB:
                result[known] = function(points[known].astype(float), 0)[key]
        return result


@lru_cache(maxsize=256)
def projection_of(keywords: str) -> Projection:
    return Projection(json.loads(keywords))


def _axis_names(keywords: dict[str, Any]) -> list[str]:
    return [keywords[key][:4].rstrip("-") for key in ("CTYPE1", "CTYPE2")]


def _conversions(axis: str, system: str, equinox: float) -> tuple[Conversion, Conversion]:
    if axis == "RA" and system == "ICRS":
        return (lambda vectors: vectors), (lambda vectors: vectors)
    if axis == "RA" and system == "FK5" and equinox == 2000:
        import erfa

        # The usual frame is a fixed rotation, which spares the slow import of astropy.coordinates.
        rotation = erfa.fk5hip()[0]
        return _rotation(rotation), _rotation(rotation.T)

    from astropy import coordinates

    if axis == "GLON":
        frame = coordinates.Galactic()
    elif axis == "ELON":
        frame = coordinates.BarycentricMeanEcliptic(equinox=f"J{equinox}")
    elif axis == "RA" and system == "FK5":
        frame = coordinates.FK5(equinox=f"J{equinox}")
    elif axis == "RA" and system in ("FK4", "FK4-NO-E"):
        frame = (coordinates.FK4 if system == "FK4" else coordinates.FK4NoETerms)(equinox=f"B{equinox}")
    else:
        raise UnreadableImage(f"its coordinate frame ({axis} {system}) cannot be converted to ICRS")
    return _between(frame, coordinates.ICRS()), _between(coordinates.ICRS(), frame)


def _rotation(matrix: Floats) -> Conversion:
    # Unlike a BLAS product, this gives each vector the same last bit whatever else is in the array.
    return lambda vectors: (vectors[:, None, :] * matrix).sum(axis=2)


def _between(source: Any, target: Any) -> Conversion:
    from astropy.coordinates import CartesianRepresentation, UnitSphericalRepresentation

    def convert(vectors: Floats) -> Floats:
        directions = UnitSphericalRepresentation.from_cartesian(CartesianRepresentation(vectors.T))
        return np.asarray(source.realize_frame(directions).transform_to(target).cartesian.xyz.value.T)

    return convert

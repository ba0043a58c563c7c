"""The frame in which a list gives its positions, and the way from it to ICRS."""

import re

import numpy as np

from trap_core.sky import Floats

#: A frame is this, ``GALACTIC``, or an equinox such as ``B1950`` or ``J1975``. J2000 is taken as ICRS.
ICRS = ""
GALACTIC = "galactic"
B1950 = "B1950"

_NAMED = {"": ICRS, "icrs": ICRS, "fk5": ICRS, "fk4": B1950, "galactic": GALACTIC, "gal": GALACTIC}
_EQUINOX = re.compile(r"(?:fk[45][ /_-]*)?([bj]?) ?((?:18|19|20)\d\d(?:\.\d*)?)", re.ASCII)


def frame_of(text: str) -> str | None:
    """The frame that a cell names, if any. As in FITS, a bare equinox before 1984 is Besselian."""
    plain = text.strip().lower().replace(",", ".")
    if not (match := _EQUINOX.fullmatch(plain)):
        return _NAMED.get(plain)
    year = float(match[2])
    frame = f"{match[1].upper() or ('B' if year < 1984 else 'J')}{year:g}"
    return ICRS if frame == "J2000" else frame


def in_icrs(longitude: Floats, latitude: Floats, frames: list[str]) -> tuple[Floats, Floats]:
    """RA and declination, from positions in degrees that each have their own frame."""
    ra, dec = longitude.copy(), latitude.copy()
    for name in set(frames) - {ICRS}:
        from astropy.coordinates import FK4, FK5, Galactic, SkyCoord

        frame = Galactic() if name == GALACTIC else (FK4 if name[0] == "B" else FK5)(equinox=name)
        rows = np.array(frames) == name
        converted = SkyCoord(ra[rows], dec[rows], unit="deg", frame=frame).icrs
        ra[rows], dec[rows] = converted.ra.deg, converted.dec.deg
    return ra, dec

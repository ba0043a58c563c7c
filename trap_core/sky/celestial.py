"""The keywords of two sky axes, checked and brought to one spelling."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from trap_core.errors import UnreadableImage
from trap_core.sky import Floats
from trap_core.sky.sip import SIP_KEY

_NUMERIC_KEY = re.compile(r"(CRVAL|CRPIX|CDELT|CROTA)[12]|(PC|CD)[12]_[12]|PV[12]_\d\d?|LONPOLE|LATPOLE")
_OLD_MATRIX_KEY = re.compile(r"(PC|CD)(?:00|0(?=\d_0))(\d)(?:00|_0)(\d)")
_OLD_PARAMETER_KEY = re.compile(r"(PV)0?(\d)_0?(\d\d?)")
_OLDEST_PARAMETER_KEYS = {f"PROJP{number}" for number in range(10)}
_CELLS = ("1_1", "1_2", "2_1", "2_2")
_DEGREES = {"": 1.0, "deg": 1.0, "degree": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6}
_DEGREES |= dict.fromkeys(("rad", "radian"), math.degrees(1))


@lru_cache(maxsize=4096)
def standard_key(key: str) -> str:
    """``PC1_2`` for the drafts' ``PC001002`` and ``PC01_02``, ``PV2_1`` for ``PV02_01``; any other key as it is."""
    old = key.startswith(("PC0", "CD0", "PV")) and (_OLD_MATRIX_KEY.fullmatch(key) or _OLD_PARAMETER_KEY.fullmatch(key))
    return "{}{}_{}".format(*old.groups()) if old else key


def celestial_keywords(header: Mapping[str, Any]) -> dict[str, Any]:
    """The WCS of axes 1 and 2 in degrees, with its frame stated and one form of its matrix.

    wcslib would take a default for a missing or malformed value, and so put the image somewhere else in silence.
    """
    keywords: dict[str, Any] = {
        standard_key(key): _number(key, header[key])
        for key in header
        if _NUMERIC_KEY.fullmatch(standard_key(key)) and header[key] not in (None, "")
    }
    distortion = _distortion(header)
    for axis in "12":
        ctype = str(header.get(f"CTYPE{axis}") or "").strip().upper()
        keywords[f"CTYPE{axis}"] = ctype[:8] + ("-SIP" if distortion else "")
        if not re.fullmatch(r"[A-Z-]{4}-[A-Z]{3}(-SIP)?", ctype):
            raise UnreadableImage(f"CTYPE{axis} ({ctype!r}) is not a sky coordinate with a supported projection")
    for key in _OLDEST_PARAMETER_KEYS.intersection(header):
        if header[key] not in (None, ""):
            keywords.setdefault(f"PV{latitude_axis(keywords)}_{key[-1]}", _number(key, header[key]))
    _keep_one_matrix(keywords)
    for axis in "12":
        scale = [] if "CD1_1" in keywords else [f"CDELT{axis}"]
        for key in (f"CRVAL{axis}", f"CRPIX{axis}", *scale):
            if key not in keywords:
                raise UnreadableImage(f"its sky coordinates lack {key}")
        _to_degrees(keywords, axis, str(header.get(f"CUNIT{axis}") or "").strip())
    (a, b), (c, d) = linear_matrix(keywords).tolist()
    if not 1e-30 < abs(a * d - b * c) < 1e6:
        raise UnreadableImage("its pixels have no size, or an impossible one; check CDELT, CD and PC")
    _settle_latitude(keywords)
    return keywords | distortion | _frame(header)


def linear_matrix(keywords: Mapping[str, Any]) -> Floats:
    """Degrees in the plane of projection per pixel."""
    if "CD1_1" in keywords:
        return np.array([keywords[f"CD{cell}"] for cell in _CELLS]).reshape(2, 2)
    scales = (keywords["CDELT1"], keywords["CDELT1"], keywords["CDELT2"], keywords["CDELT2"])
    cells = [keywords.get(f"PC{cell}", float(cell[0] == cell[2])) for cell in _CELLS]
    return np.array([scale * cell for scale, cell in zip(scales, cells, strict=True)]).reshape(2, 2)


def _distortion(header: Mapping[str, Any]) -> dict[str, Any]:
    """The SIP terms up to the stated orders. As in astropy, they count even if ``CTYPE`` does not announce them."""
    if "A_ORDER" not in header and "B_ORDER" not in header:
        return {}
    orders = {key: int(_number(key, header.get(key))) for key in ("A_ORDER", "B_ORDER")}
    terms = {
        key: _number(key, header[key])
        for key in header
        if (term := SIP_KEY.fullmatch(key)) and int(term[2]) + int(term[3]) <= orders[f"{term[1]}_ORDER"]
    }
    return terms | orders if any(terms.values()) else {}


def _keep_one_matrix(keywords: dict[str, Any]) -> None:
    """PC, else CD, else CROTA, as in wcslib; but a PC that is the identity does not hide the others."""
    pc = {cell: keywords.pop(f"PC{cell}", float(cell[0] == cell[2])) for cell in _CELLS}
    cd = {cell: keywords.pop(f"CD{cell}", 0.0) for cell in _CELLS}
    latitude = latitude_axis(keywords)
    angle = math.radians({axis: keywords.pop(f"CROTA{axis}", 0.0) for axis in "12"}[latitude])
    if list(pc.values()) != [1, 0, 0, 1]:
        keywords |= {"CDELT1": 1.0, "CDELT2": 1.0} | keywords | {f"PC{cell}": pc[cell] for cell in _CELLS}
    elif any(cd.values()):
        keywords |= {f"CD{cell}": cd[cell] for cell in _CELLS}
        for key in ("CDELT1", "CDELT2"):
            keywords.pop(key, None)
    elif angle and keywords.get("CDELT1") and keywords.get("CDELT2"):
        cos, sin = math.cos(angle), math.sin(angle if latitude == "2" else -angle)
        ratio = keywords["CDELT2"] / keywords["CDELT1"]
        keywords |= {"PC1_1": cos, "PC1_2": -sin * ratio, "PC2_1": sin / (ratio or math.nan), "PC2_2": cos}


def _to_degrees(keywords: dict[str, Any], axis: str, unit: str) -> None:
    scale = _DEGREES.get(unit.lower(), _DEGREES.get(unit.lower().removesuffix("s")))
    if scale is None:
        raise UnreadableImage(f"CUNIT{axis} ({unit!r}) is not a unit of angle")
    for key in keywords.keys() & {f"CRVAL{axis}", f"CDELT{axis}", f"CD{axis}_1", f"CD{axis}_2"}:
        keywords[key] *= scale
    keywords[f"CUNIT{axis}"] = "deg"


def _settle_latitude(keywords: dict[str, Any]) -> None:
    key = f"CRVAL{latitude_axis(keywords)}"
    # A pole that went through radians may come back a rounding error beyond 90°.
    if abs(keywords[key]) > 90 + 1e-9:
        raise UnreadableImage(f"its sky coordinates are invalid ({key} is {keywords[key]:g}, beyond the pole)")
    keywords[key] = max(-90.0, min(90.0, keywords[key]))


def latitude_axis(keywords: Mapping[str, Any]) -> str:
    return "1" if keywords["CTYPE1"].startswith("DEC") or keywords["CTYPE1"][1:4] == "LAT" else "2"


def _frame(header: Mapping[str, Any]) -> dict[str, Any]:
    system = str(header.get("RADESYS") or header.get("RADECSYS") or "").strip().upper()
    system = {"J2000": "FK5", "B1950": "FK4"}.get(system, system)
    key = "EQUINOX" if header.get("EQUINOX") else "EPOCH"
    if system == "ICRS" or not (system or header.get(key)):
        return {"RADESYS": "ICRS"}
    equinox = _number(key, str(header.get(key) or (1950 if system.startswith("FK4") else 2000)).strip().lstrip("JB"))
    if not 1800 <= equinox <= 2200:
        raise UnreadableImage(f"its sky coordinates are invalid ({key} is {equinox:g})")
    return {"RADESYS": system or ("FK4" if equinox < 1984 else "FK5"), "EQUINOX": equinox}


def _number(key: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not abs(number) < 1e30:
        raise UnreadableImage(f"its sky coordinates are invalid ({key} is {value!r})")
    return number

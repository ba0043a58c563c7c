"""One coordinate as people write it. A fault is a ``ValueError`` whose message quotes the value."""

import math
import re
from typing import Literal

#: What a column's heading says of its values. "sexagesimal" promises three fields.
Unit = Literal["", "deg", "hour", "rad", "sexagesimal"]

_PLAIN = str.maketrans(
    dict.fromkeys("−–—‐‑", "-") | dict.fromkeys("′’‘´", "'") | dict.fromkeys("″”“", '"') | dict.fromkeys("º˚", "°")
)
_DECIMAL = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?) ?(°|d|deg|degrees|h|rad)?", re.ASCII)
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[-+]?) ?(?P<whole>\d{1,3}) ?(?P<mark>[:hd° ]) ?(?P<minutes>\d\d?(?:\.\d*)?)"
    r"(?: ?[:m' ] ?(?P<seconds>\d\d?(?:\.\d*)?) ?(?:s|\"|'')?| ?[m']|)",
    re.ASCII,
)
#: CASA writes degrees, minutes and seconds with dots between them.
_DOTTED = re.compile(r"([-+]\d{1,3})\.(\d\d)\.(\d\d(?:\.\d*)?)|(\d{1,3})\.(\d\d)\.(\d\d\.\d*)", re.ASCII)
_DEGREES = {"h": 15.0, "hour": 15.0, "rad": math.degrees(1)}


def right_ascension(text: str, unit: Unit = "") -> float:
    """Degrees in [0, 360). A plain number is in degrees and a sexagesimal one in hours, unless marked otherwise."""
    value = _angle(text, unit, "RA")
    if not -360 <= value <= 360:
        raise ValueError(f"the RA {_quoted(text)} is more than a full circle")
    return value % 360 % 360


def declination(text: str, unit: Unit = "") -> float:
    value = _angle(text, unit, "declination")
    if not -90 <= value <= 90:
        raise ValueError(f"the declination {_quoted(text)} is not between -90 and 90 degrees")
    return value


def halves(text: str) -> tuple[str, str]:
    """The two coordinates of ``187.7, 12.39``, ``12 30 49.4 +12 23 28`` and the like."""
    # The sign may be all that parts the two: 12h30m49s+12d23m28s.
    spaced = re.sub(r"(?<=[\ds])(?=[-+−]\d)", " ", text.strip("()[] "))
    words = spaced.split()
    if len(words) in (2, 6) and not re.search(r"[,;](?!\d)", spaced):
        return " ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])
    if len(parts := re.split(r";|,\s" if re.search(r";|,\s", spaced) else ",", spaced)) == 2:
        return parts[0].strip(), parts[1].strip()
    raise ValueError(f"{_quoted(text)} does not hold an RA followed by a declination")


def is_decimal(text: str) -> bool:
    return bool(_DECIMAL.fullmatch(_plain(text)))


def is_sexagesimal(text: str) -> bool:
    return bool(_SEXAGESIMAL.fullmatch(_plain(text)))


def _angle(text: str, unit: Unit, what: str) -> float:
    plain = text if _DECIMAL.fullmatch(text) else _plain(text)
    if match := _DECIMAL.fullmatch(plain):
        if unit == "sexagesimal" and not match[2]:
            raise ValueError(f"the {what} {_quoted(text)} is one number, but its column is headed as sexagesimal")
        if what == "RA" or (match[2] or unit) not in ("h", "hour"):
            return float(match[1]) * _DEGREES.get(match[2] or unit, 1.0)
    elif match := _SEXAGESIMAL.fullmatch(plain):
        return _sexagesimal(match, unit, what, _quoted(text))
    if not plain:
        raise ValueError(f"the {what} is missing")
    raise ValueError(f"the {what} {_quoted(text)} is neither degrees nor sexagesimal")


def _sexagesimal(match: re.Match[str], unit: Unit, what: str, quoted: str) -> float:
    whole, minutes, seconds = int(match["whole"]), float(match["minutes"]), float(match["seconds"] or 0)
    # Seconds of 60.0 come from rounding, in published catalogues too.
    if minutes >= 60 or seconds > 60 or (match["seconds"] and not minutes.is_integer()):
        raise ValueError(f"the {what} {quoted} has minutes or seconds that are out of range")
    if match["mark"] == ":" and match["seconds"] is None and "." in match["minutes"]:
        raise ValueError(f"the {what} {quoted} has only two fields; a spreadsheet may have cut it as a time")
    arcseconds = (whole * 3600 + minutes * 60 + seconds) * (-1 if match["sign"] == "-" else 1)
    value = arcseconds / 3600
    if what != "RA" and match["mark"] == "h":
        raise ValueError(f"the {what} {quoted} is in hours; are the columns swapped?")
    if what != "RA" or match["mark"] in "d°":
        return value
    if unit == "deg" and match["mark"] != "h":
        raise ValueError(f"the RA {quoted} looks like hours, but its column is headed as degrees")
    if match["sign"] or value > 24:
        raise ValueError(f"the RA {quoted} is not 0 to 24 hours without a sign")
    return arcseconds / 240


def _plain(text: str) -> str:
    plain = " ".join(text.translate(_PLAIN).lower().split()).lstrip("'")
    if dotted := _DOTTED.fullmatch(plain):
        return "{}d{}m{}".format(*filter(None, dotted.groups()))
    # Print puts the unit above the decimal point: 49s.4.
    return re.sub(r"(\d)[s\"]\.(\d)", r"\1.\2", plain.replace(",", "."))


def _quoted(text: str) -> str:
    return repr(text if len(text) < 40 else text[:40] + "…")

"""The axes of an image: which two are the sky, and what runs along the others."""

import re
from dataclasses import dataclass
from typing import Any

from trap_core.errors import UnreadableImage
from trap_core.ingest.headers.values import Header, number, text

MOST_AXES = 9

_LONGITUDE = re.compile(r"(RA|.LON)(-.*)?")
_LATITUDE = re.compile(r"(DEC|.LAT)(-.*)?")
_MATRIX_KEY = re.compile(r"(PC|CD)(\d)_(\d)")
_AXIS_KEY = re.compile(r"(CTYPE|CRVAL|CRPIX|CDELT|CUNIT|CROTA|PV)(\d)(_\d+)?")
_PROJECTION_KEY = re.compile(r"PROJP\d|[AB]_(ORDER|\d_\d)")
_FRAME_KEYS = ("LONPOLE", "LATPOLE", "RADESYS", "RADECSYS", "EQUINOX", "EPOCH")


@dataclass(frozen=True)
class Axis:
    """An axis that is not on the sky. One that is described beyond NAXIS has length 1."""

    number: int
    length: int
    ctype: str
    unit: str
    crval: float | None
    crpix: float
    step: float | None

    @property
    def origin(self) -> str:
        return f"axis {self.number} ({self.ctype})"

    def offset(self, position: int) -> float:
        """How far the coordinate at a position, counted from 0, is from the reference value."""
        return (position + 1 - self.crpix) * (1.0 if self.step is None else self.step)


def sky_axes(header: Header) -> tuple[int, int]:
    """The numbers, counted from 1, of the axes that become x and y. Raises ``UnreadableImage`` if there are none.

    :param header: the FITS keywords, by name.
    """
    types = [text(header, f"CTYPE{axis}").upper() for axis in range(1, len(lengths(header)) + 1)]
    longitudes, latitudes = (
        [axis for axis, ctype in enumerate(types, 1) if pattern.fullmatch(ctype)] for pattern in (_LONGITUDE, _LATITUDE)
    )
    if len(longitudes) != 1 or len(latitudes) != 1:
        raise UnreadableImage(f"it has no pair of sky axes (CTYPE is {', '.join(map(repr, types))})")
    return min(longitudes[0], latitudes[0]), max(longitudes[0], latitudes[0])


def lengths(header: Header) -> list[int]:
    count = _whole(header, "NAXIS")
    if not 2 <= count <= MOST_AXES:
        raise UnreadableImage(f"it is not an image (NAXIS is {count})")
    return [_whole(header, f"NAXIS{axis}") for axis in range(1, count + 1)]


def sky_keywords(header: Header, axes: tuple[int, int]) -> dict[str, Any]:
    """The keywords of the sky axes, renumbered as 1 and 2."""
    renumbered = {str(axis): new for new, axis in enumerate(axes, 1)}
    result = {key: header[key] for key in _FRAME_KEYS if key in header}
    for key, value in header.items():
        if not key.startswith(("C", "P", "A_", "B_")):
            continue
        if _PROJECTION_KEY.fullmatch(key):
            result[key] = value
        elif (match := _AXIS_KEY.fullmatch(key)) and match[2] in renumbered:
            result[f"{match[1]}{renumbered[match[2]]}{match[3] or ''}"] = value
        elif (match := _MATRIX_KEY.fullmatch(key)) and match[2] in renumbered and match[3] in renumbered:
            result[f"{match[1]}{renumbered[match[2]]}_{renumbered[match[3]]}"] = value
    return result


def other_axes(header: Header, sky: tuple[int, int]) -> list[Axis]:
    sizes = lengths(header)
    return [
        _axis(header, axis, sizes[axis - 1] if axis <= len(sizes) else 1)
        for axis in range(1, MOST_AXES + 1)
        if axis not in sky and (axis <= len(sizes) or f"CTYPE{axis}" in header)
    ]


def _axis(header: Header, axis: int, length: int) -> Axis:
    keys = (f"CRVAL{axis}", f"CRPIX{axis}", f"CDELT{axis}", f"PC{axis}_{axis}", f"CD{axis}_{axis}")
    crval, crpix, cdelt, pc, cd = values = [number(header, key) for key in keys]
    for key, value in zip(keys, values, strict=True):
        if value is None and text(header, key):
            raise UnreadableImage(f"its {key} is {header[key]!r}, which is not a number")
    step = cd if cd and not pc else pc if cdelt is None and pc != 1 else cdelt and cdelt * (pc or 1.0)
    ctype = text(header, f"CTYPE{axis}").upper()
    # The standard's default of 0 would turn a lone Stokes I into Q; writers that omit CRPIX mean 1.
    return Axis(axis, length, ctype, text(header, f"CUNIT{axis}"), crval, 1.0 if crpix is None else crpix, step)


def _whole(header: Header, key: str) -> int:
    value = number(header, key)
    if value is None or value < 1 or not value.is_integer():
        raise UnreadableImage(f"it is not an image ({key} is {header.get(key, 'missing')})")
    return int(value)

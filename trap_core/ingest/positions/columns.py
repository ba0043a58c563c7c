"""Find the coordinates, their frame and the name among a table's headings."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from trap_core.ingest.positions.angles import Unit, declination, halves, right_ascension
from trap_core.ingest.positions.frames import B1950, GALACTIC, ICRS, frame_of

_UNITS: dict[Unit, str] = {
    "deg": r"(?:decimal)?(?:degrees?|degs?)|d|°",
    "rad": r"radians?|rad",
    "sexagesimal": r"hh?mm?ss*|dd?mm?ss*|sexagesimal",
    "hour": r"hours?|hrs?|h|hourangle",
}
_UNIT = "|".join(f"(?P<{unit}>{pattern})" for unit, pattern in _UNITS.items())
_J2000 = "(?:j?2000|icrs|fk5|cont|j)*"


def _coordinate(usual: str, greek: str, frame: str) -> re.Pattern[str]:
    return re.compile(rf"(?:wavg|mean|source)?{frame}(?:{usual}|(?P<greek>{greek})){frame}(?:{_UNIT})?{frame}")


#: The headings of the two coordinates in each frame. A table with several frames is read in the first.
_PAIRS = {
    frame: (
        _coordinate("ra|rightascension", "alpha|α", marks),
        _coordinate("de|dec|decl|declination", "delta|δ", marks),
    )
    for frame, marks in ((ICRS, _J2000), (B1950, "(?:b?1950|fk4)*"))
} | {
    GALACTIC: (
        _coordinate("gl|g(?:al(?:actic)?)?l(?:on|ong|ongitude)?|lii", "l", ""),
        _coordinate("gb|g(?:al(?:actic)?)?(?:b|lat|latitude)|bii", "b", ""),
    )
}
_BOTH = re.compile(rf"{_J2000}(?:coords?|coordinates?|skycoord|position|pos|radec)(?:{_J2000}|(?P<old>b?1950|fk4))")
#: The fields of RA, and the sign and fields of declination, as CDS heads them. `DE-` has lost its sign in the key.
_CDS_RA = ("rah", "ram", "ras")
_CDS_DEC = ("de", "ded", "dem", "des")
#: Headings of a column that can only give the frame, and of one that may give something else.
_EQUINOX_HEADING = re.compile(r"\w*equinox\w*|radec?sys|coord\w*(sys(tem)?|frame)")
_FRAME_HEADING = re.compile(r"eq[uxn]?|(ref(erence)?)?(frame|system)|epoch(yr|years?)?")
_UNKNOWN_FRAME = re.compile(r"ecl|supergal|apparent|altaz|azel", re.IGNORECASE)
_NAMES = [
    re.compile(pattern)
    for pattern in (
        r"name",
        r"(source|src|object|obj|target|component|iau|common|psr|j)name|designation|mainid",
        r"source|src|object|target|label|psrj?",
        r"(source|src|object|obj|target|component)?id|identifier",
    )
]
_OTHER_COORDINATE = re.compile(r"(g?lon|g?lat|gl|gb|l|b|x|y|elon|elat|az|alt)(deg|pix)?|(ra|dec?)b?19\d\d\w*|ram|ramin")


class Position(NamedTuple):
    """Degrees in a frame."""

    longitude: float
    latitude: float
    name: str | None
    frame: str = ICRS


@dataclass(frozen=True)
class Columns:
    """Where a row keeps its position, counted from 0. One column may hold both coordinates."""

    ra: int
    dec: int
    name: int | None = None
    ra_unit: Unit = ""
    dec_unit: Unit = ""
    frame: str = ICRS
    #: Where each row may state a frame of its own, and whether that column can hold nothing else.
    equinox: int | None = None
    is_only_equinox: bool = False
    #: Hours, minutes, seconds, sign, degrees, arcminutes and arcseconds, where each has a column.
    fields: tuple[int, ...] = ()

    @property
    def used(self) -> set[int]:
        return {each for each in (self.ra, self.dec, self.name, self.equinox, *self.fields) if each is not None}

    def read(self, cells: Sequence[str]) -> Position:
        ra, dec, name, equinox, *fields = (
            cells[column] if column is not None and column < len(cells) else ""
            for column in (self.ra, self.dec, self.name, self.equinox, *self.fields)
        )
        if name.lower() in ("total", "totals", "sum"):
            raise ValueError(f"the row named {name!r} looks like a spreadsheet's sum; remove it, or rename it")
        if fields:
            fields = [re.sub(r"[.,]0*$", "", field) for field in fields]
            ra, dec = " ".join(fields[:3]), " ".join(fields[4:])
            if fields[3] not in ("", "+", "-", "−") or "" in (*fields[:2], *fields[4:6]):
                raise ValueError(f"{' '.join(fields)[:60]!r} is not an RA, a sign and a declination")
            dec = fields[3] + dec
        elif self.ra == self.dec:
            ra, dec = halves(ra)
        frame = self._frame(equinox) if equinox else self.frame
        unit = self.ra_unit or ("deg" if frame == GALACTIC else "")
        return Position(right_ascension(ra, unit), declination(dec, self.dec_unit), name or None, frame)

    def _frame(self, cell: str) -> str:
        frame = frame_of(cell)
        if frame is None and (self.is_only_equinox or _UNKNOWN_FRAME.match(cell)):
            raise ValueError(f"the equinox {cell[:40]!r} is unknown; write J2000, ICRS, B1950 or galactic")
        # An "epoch" may be that of the observation.
        is_stated = self.is_only_equinox or frame in (B1950, GALACTIC)
        return frame if frame is not None and is_stated else self.frame


def find_columns(headings: Sequence[str]) -> Columns | None:
    """``None`` unless both coordinates are there. Raises ``ValueError`` if it is unclear which to take."""
    keys = [_key(heading) for heading in headings]
    columns = _pair(keys, ICRS) or _cds(keys) or _pair(keys, B1950) or _both(keys) or _pair(keys, GALACTIC)
    if columns is None:
        return None
    for column in (columns.ra, columns.dec):
        if headings.count(headings[column]) > 1:
            raise ValueError(f"two columns are named {headings[column]!r}; rename one")
    name = next((column for pattern in _NAMES for column, key in enumerate(keys) if pattern.fullmatch(key)), None)
    # Headings that name their own frame, such as RAJ2000, are not overruled.
    equinox = next((key for each in (_EQUINOX_HEADING, _FRAME_HEADING) for key in keys if each.fullmatch(key)), None)
    if equinox and columns.frame == ICRS and not re.search("j|2000|icrs|fk5", keys[columns.ra]):
        is_only_equinox = _EQUINOX_HEADING.fullmatch(equinox) is not None
        columns = replace(columns, equinox=keys.index(equinox), is_only_equinox=is_only_equinox)
    return replace(columns, name=name)


def names_coordinates(headings: Sequence[str]) -> bool:
    """Whether these head a table of positions, though perhaps not one that can be read: ecliptic ones, say."""
    keys = [_key(heading) for heading in headings]
    return sum(any(pattern.fullmatch(key) for pattern in (*_PAIRS[ICRS], _OTHER_COORDINATE)) for key in keys) >= 2


def unit_of(text: str) -> Unit | None:
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, _key(text))), None)


def no_columns(headings: Sequence[str]) -> ValueError:
    shown = ", ".join(repr(heading[:30]) for heading in headings[:12])
    return ValueError(f"no two columns are known as coordinates (there is {shown}); name them ra and dec")


def _key(heading: str) -> str:
    return re.sub(r"[^\w°]|_", "", heading[:100].lower().replace("2000.0", "2000").replace("1950.0", "1950"))


def _pair(keys: list[str], frame: str) -> Columns | None:
    ra, dec = (_best(pattern, keys) for pattern in _PAIRS[frame])
    # "RAh" beside "RAm" is only a part of the coordinate.
    if ra is None or dec is None or (ra[1] == "hour" and {"ram", "ramin"} & set(keys)):
        return None
    # The pulsar catalogue's RAJ is hours, even where it is too vague to have minutes.
    return Columns(ra[0], dec[0], None, "sexagesimal" if keys[ra[0]] == "raj" else ra[1], dec[1], frame)


def _cds(keys: list[str]) -> Columns | None:
    if {*_CDS_RA, *_CDS_DEC} - set(keys) not in (set(), {"ras", "des"}):
        return None
    # Both kinds of seconds may be absent, and a column beyond any row reads as empty.
    fields = tuple(keys.index(key) if key in keys else sys.maxsize for key in (*_CDS_RA, *_CDS_DEC))
    return Columns(fields[0], fields[4], fields=fields)


def _both(keys: list[str]) -> Columns | None:
    for column, key in enumerate(keys):
        if match := _BOTH.fullmatch(key):
            return Columns(column, column, frame=B1950 if match["old"] else ICRS)
    return None


def _best(pattern: re.Pattern[str], keys: list[str]) -> tuple[int, Unit] | None:
    """Degrees are the most precise where a table has several forms, and alpha may be a spectral index."""
    found = []
    for column, key in enumerate(keys):
        if match := pattern.fullmatch(key):
            unit = next((unit for unit in _UNITS if match[unit]), None)
            found.append((bool(match["greek"]), key not in ("ra", "dec"), unit != "deg", column, unit))
    if not found:
        return None
    *_, column, unit = min(found)
    return column, unit or ""

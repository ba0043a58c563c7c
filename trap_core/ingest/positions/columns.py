"""Find the RA, declination and name among a table's headings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from trap_core.ingest.positions.angles import Unit, declination, right_ascension

Position = tuple[float, float, str | None]

_UNITS: dict[Unit, str] = {
    "deg": r"(?:decimal)?(?:degrees?|degs?)|d|°",
    "rad": r"radians?|rad",
    "sexagesimal": r"hh?mm?ss*|dd?mm?ss*|sexagesimal",
    "hour": r"hours?|hrs?|h|hourangle",
}
_FRAME = r"(?:j?2000|icrs|fk5|cont)*"
_UNIT = "|".join(f"(?P<{unit}>{pattern})" for unit, pattern in _UNITS.items())
_RA, _DEC = (
    re.compile(rf"(?:wavg|mean|source)?{_FRAME}(?:{usual}|(?P<greek>{greek})){_FRAME}(?:{_UNIT})?{_FRAME}")
    for usual, greek in (("ra|rightascension", "alpha|α"), ("de|dec|decl|declination", "delta|δ"))
)
_NAMES = [
    re.compile(pattern)
    for pattern in (
        r"name",
        r"(source|src|object|obj|target|component|iau|common|psr|j)name|designation|mainid",
        r"source|src|object|target|label|psrj?",
        r"(source|src|object|obj|target|component)?id|identifier",
    )
]
_OTHER_COORDINATE = re.compile(r"(g?lon|g?lat|gl|gb|l|b|x|y|elon|elat|az|alt)(deg|pix)?|(ra|dec?)b?1950\w*|ram|ramin")


@dataclass(frozen=True)
class Columns:
    """Where a row keeps its position, counted from 0."""

    ra: int
    dec: int
    name: int | None = None
    ra_unit: Unit = ""
    dec_unit: Unit = ""

    def read(self, cells: Sequence[str]) -> Position:
        ra, dec, name = (
            cells[column] if column is not None and column < len(cells) else ""
            for column in (self.ra, self.dec, self.name)
        )
        return right_ascension(ra, self.ra_unit), declination(dec, self.dec_unit), name or None


def find_columns(headings: Sequence[str]) -> Columns | None:
    """``None`` unless both coordinates are there. Raises ``ValueError`` if it is unclear which to take."""
    keys = [_key(heading) for heading in headings]
    ra, dec = _best(_RA, keys), _best(_DEC, keys)
    # "RAh" beside "RAm" is only a part of the coordinate.
    if ra is None or dec is None or (ra[1] == "hour" and {"ram", "ramin"} & set(keys)):
        return None
    for column, _ in (ra, dec):
        if headings.count(headings[column]) > 1:
            raise ValueError(f"two columns are named {headings[column]!r}; rename one")
    name = next((column for pattern in _NAMES for column, key in enumerate(keys) if pattern.fullmatch(key)), None)
    return Columns(ra[0], dec[0], name, ra[1], dec[1])


def names_coordinates(headings: Sequence[str]) -> bool:
    """Whether these head a table of positions, though not one that can be read: galactic ones, say."""
    keys = [_key(heading) for heading in headings]
    return sum(any(pattern.fullmatch(key) for pattern in (_RA, _DEC, _OTHER_COORDINATE)) for key in keys) >= 2


def unit_of(text: str) -> Unit | None:
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, _key(text))), None)


def no_columns(headings: Sequence[str]) -> ValueError:
    shown = ", ".join(repr(heading[:30]) for heading in headings[:12])
    return ValueError(f"no two columns are known as J2000 or ICRS coordinates (there is {shown}); name them ra and dec")


def _key(heading: str) -> str:
    return re.sub(r"[^\w°]|_", "", heading[:100].lower().replace("j2000.0", "j2000"))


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

"""The rows of a query with the name, type and unit of each column, streamed in chunks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from astropy.table import Table

_UNITS = {
    "deg": "ra dec radius angle angle_err deconvolved_angle beam_angle raw_ra raw_dec gal_l gal_b",
    "arcsec": "ra_err dec_err major minor major_err minor_err deconvolved_major deconvolved_minor beam_major "
    "beam_minor ra_offset dec_offset match_separation",
    "Jy/beam": "peak_flux peak_flux_err local_rms rms rms_min rms_max mean_peak_flux weighted_peak_flux raw_peak_flux",
    "Jy": "int_flux int_flux_err mean_int_flux weighted_int_flux raw_int_flux",
    "Hz": "freq bandwidth",
    "s": "duration",
}
_UNIT_OF = {name: unit for unit, names in _UNITS.items() for name in names.split()}

Chunk = Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Heading:
    name: str
    #: int, float, bool, str or datetime.
    kind: type

    @property
    def unit(self) -> str | None:
        return _UNIT_OF.get(self.name)


@dataclass(frozen=True)
class Results:
    headings: Sequence[Heading]
    #: Can be walked once. Unknown values are ``None``, and times are naive UTC.
    chunks: Iterable[Chunk]

    def only(self, names: Sequence[str]) -> Results:
        places = [[heading.name for heading in self.headings].index(name) for name in names]
        chunks = ([[row[place] for place in places] for row in chunk] for chunk in self.chunks)
        return Results([self.headings[place] for place in places], chunks)

    def to_dicts(self) -> list[dict[str, Any]]:
        """Times are ISO text, as in a table."""
        names = [heading.name for heading in self.headings]
        return [
            {name: iso(value) if isinstance(value, datetime) else value for name, value in zip(names, row, strict=True)}
            for chunk in self.chunks
            for row in chunk
        ]

    def to_table(self) -> Table:
        return chunk_table(self.headings, [row for chunk in self.chunks for row in chunk])


def iso(time: datetime) -> str:
    return time.replace(tzinfo=None).isoformat(timespec="microseconds")


def chunk_table(headings: Sequence[Heading], rows: Chunk) -> Table:
    """An astropy table with units. Unknown numbers are masked, unknown text is empty, and times are ISO text."""
    import numpy as np
    from astropy.table import Column, MaskedColumn, Table

    columns = []
    for heading, values in zip(headings, zip(*rows, strict=True) if rows else [()] * len(headings), strict=True):
        if heading.kind in (str, datetime):
            text = ["" if value is None else value if heading.kind is str else iso(value) for value in values]
            columns.append(Column(np.array(text, str), name=heading.name))
            continue
        missing = [value is None for value in values]
        filler = np.nan if heading.kind is float else 0
        data: Any = np.array([filler if value is None else value for value in values], heading.kind)
        if any(missing):
            columns.append(MaskedColumn(data, name=heading.name, unit=heading.unit, mask=missing, fill_value=filler))
        else:
            columns.append(Column(data, name=heading.name, unit=heading.unit))
    return Table(columns)

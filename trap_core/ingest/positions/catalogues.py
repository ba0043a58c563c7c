"""Lists of positions in formats that describe themselves: JSON, ECSV, FITS tables, VOTable and CDS's tables.

A fault is a ``ValueError`` that says where it is.
"""

import io
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

from trap_core.errors import one_line
from trap_core.ingest.positions.columns import Columns, Position, find_columns, no_columns, unit_of
from trap_core.ingest.positions.frames import B1950, ICRS, frame_of

_SEPARATOR = re.compile(r"[\s,]*")


def positions_in_json(text: str) -> Iterator[Position]:
    try:
        items = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: it is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise ValueError("line 1: its lists are nested too deeply") from None
    if not isinstance(items, list):
        raise ValueError("line 1: it must be a list, such as [[150.1, 30.2], [151.3, 29.8]]")
    for number, item in enumerate(items):
        try:
            yield _from_item(item)
        except ValueError as error:
            raise ValueError(f"line {_line_of_item(text, number)}, item {number + 1}: {error}") from None


def read_table(content: bytes, kind: Literal["fits", "votable", "ascii.ecsv", "ascii.cds"]) -> Any:
    from astropy.table import Table

    # Astropy would fetch the data from wherever the file points.
    if kind == "votable" and re.search(rb"<!ENTITY|<(\w+:)?STREAM[^>]*href", content):
        raise ValueError("its table: it refers to other files, which are not followed; save it with its data")
    try:
        with warnings.catch_warnings(action="ignore"):
            if kind.startswith("ascii"):
                return Table.read(content.decode().split("\n"), format=kind)
            options = {"use_names_over_ids": True, "table_id": 0} if kind == "votable" else {}
            return Table.read(io.BytesIO(content), format=kind, **options)
    # Astropy raises many kinds of exception for a damaged table.
    except Exception as error:
        raise ValueError(f"its table: it is missing or damaged ({one_line(error)[:200]})") from error


def positions_in_table(table: Any) -> Iterator[Position]:
    _split_sky_coordinates(table)
    try:
        columns = _columns_of(table)
    except ValueError as error:
        raise ValueError(f"its table: {error}") from None
    used = {column: _values(table.columns[column]) for column in columns.used if column < len(table.columns)}
    cells = [""] * (max(used) + 1)
    for number, row in enumerate(zip(*used.values(), strict=True), 1):
        for column, value in zip(used, row, strict=True):
            cells[column] = _cell(value)
        try:
            yield columns.read(cells)
        except ValueError as error:
            raise ValueError(f"row {number}: {error}") from None


def _columns_of(table: Any) -> Columns:
    headings = list(table.colnames)
    ucds = [str((table[name].info.meta or {}).get("ucd", "")).lower() for name in headings]
    marked = {"pos.eq.ra;meta.main": "ra", "pos.eq.dec;meta.main": "dec"}
    columns = find_columns(headings) or find_columns(
        [marked.get(ucd, heading) for ucd, heading in zip(ucds, headings, strict=True)]
    )
    if columns is None:
        raise no_columns(headings)
    description = str(table.columns[columns.ra].info.description)
    # CDS gives the equinox in a column's description, and FITS in the table's header.
    says_b1950 = ("1950" in description and "2000" not in description) or frame_of(
        str(table.meta.get("EQUINOX"))
    ) == B1950
    if says_b1950 and columns.frame == ICRS and "2000" not in headings[columns.ra]:
        columns = replace(columns, frame=B1950)
    if columns.fields:
        return columns
    units = []
    for column, named in ((columns.ra, columns.ra_unit), (columns.dec, columns.dec_unit)):
        stated = str(getattr(table.columns[column], "unit", None) or "")
        if stated and unit_of(stated) is None:
            raise ValueError(f"the unit of {headings[column]} is {stated}; give it in degrees")
        units.append(unit_of(stated) or named)
    return replace(columns, ra_unit=units[0], dec_unit=units[1])


def _split_sky_coordinates(table: Any) -> None:
    """Astropy stores a ``SkyCoord`` as one column, in any frame."""
    name = next((name for name in table.colnames if hasattr(table[name], "icrs")), None)
    found = name and find_columns(table.colnames)
    if name and not (found and found.frame == ICRS and found.ra != found.dec):
        table["ra"], table["dec"] = table[name].icrs.ra.deg, table[name].icrs.dec.deg


def _values(column: Any) -> list[Any]:
    values = getattr(column, "value", column)
    return list(values.tolist() if hasattr(values, "tolist") else values)


def _from_item(item: Any) -> Position:
    if isinstance(item, dict):
        if (columns := find_columns(list(item))) is None:
            raise no_columns(list(item))
        return columns.read([_cell(value) for value in item.values()])
    if isinstance(item, list) and (len(item) == 2 or (len(item) == 3 and isinstance(item[2], str | None))):
        return Columns(0, 1, 2).read([_cell(value) for value in item])
    raise ValueError('it must be [ra, dec] or [ra, dec, "name"]')


def _cell(value: Any) -> str:
    return (
        "" if value is None else (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip()
    )


def _line_of_item(text: str, number: int) -> int:
    at = text.index("[") + 1
    for _ in range(number):
        at = json.JSONDecoder().raw_decode(text, _next_value(text, at))[1]
    return text.count("\n", 0, _next_value(text, at)) + 1


def _next_value(text: str, at: int) -> int:
    gap = _SEPARATOR.match(text, at)
    return gap.end() if gap else at

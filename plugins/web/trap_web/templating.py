"""The templates, which the pages and the report share."""

from typing import Any

from astropy.table import Table
from jinja2 import Environment, PackageLoader, StrictUndefined

from trap_web import display

Row = dict[str, Any]

templates = Environment(
    loader=PackageLoader("trap_web"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    auto_reload=False,
)
templates.filters |= display.FILTERS


def as_rows(table: Table) -> list[Row]:
    """Plain values, with ``None`` for all that is unknown."""
    columns = [
        [text or None for text in column.tolist()] if column.dtype.kind == "U" else column.tolist()
        for column in table.itercols()
    ]
    names = table.colnames
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]

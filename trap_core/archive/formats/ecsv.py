"""Astropy's ECSV: CSV under a YAML header of types and units."""

import json
import re
from collections.abc import Sequence
from typing import IO

from trap_core.archive.formats.columns import as_lines, escaped
from trap_core.archive.formats.csv import quoted
from trap_core.archive.results import Heading, Results

_TYPES = {int: "int64", float: "float64", bool: "bool"}
#: Readers take the file apart line by line before they look at quotes.
_LINE_BREAKS = re.compile(r"[\x00-\x08\n-\x1f\x85\u2028\u2029]")


def write(results: Results, file: IO[bytes]) -> None:
    header = ["%ECSV 1.0", "---", "delimiter: ','", *describe(results.headings)]
    names = ",".join(_cell(heading.name) for heading in results.headings)
    file.write("".join([*(f"# {line}\n" for line in header), names, "\n"]).encode())
    for lines in as_lines(results, {str: _cell, bool: lambda value: str(bool(value))}, "", ",", "\n"):
        file.write(lines.encode(errors="backslashreplace"))


def describe(headings: Sequence[Heading]) -> list[str]:
    """The lines of YAML from which astropy takes each column's type and unit."""
    columns = ({"name": each.name, "unit": each.unit, "datatype": _TYPES.get(each.kind, "string")} for each in headings)
    known = ({key: value for key, value in column.items() if value} for column in columns)
    return ["datatype:", *(f"- {json.dumps(column)}" for column in known)]


def _cell(text: str) -> str:
    text = _LINE_BREAKS.sub(lambda match: escaped(match[0]), text)
    return text if text.isidentifier() else quoted(text)

"""An IVOA VOTable, version 1.4, with its rows as TABLEDATA."""

import re
from datetime import datetime
from typing import IO
from xml.sax.saxutils import escape, quoteattr

from trap_core.archive.formats.columns import as_lines, escaped
from trap_core.archive.results import Heading, Results

_START = """<?xml version="1.0" encoding="utf-8"?>
<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">
<RESOURCE type="results">
<COOSYS ID="icrs" system="ICRS"/>
<TABLE>
{fields}
<DATA><TABLEDATA>
"""
_END = b"</TABLEDATA></DATA>\n</TABLE>\n</RESOURCE>\n</VOTABLE>\n"
_TYPES: dict[type, dict[str, str]] = {
    int: {"datatype": "long"},
    float: {"datatype": "double"},
    bool: {"datatype": "boolean"},
    str: {"datatype": "unicodeChar", "arraysize": "*"},
    datetime: {"datatype": "char", "arraysize": "*", "xtype": "timestamp"},
}
#: From these, sky viewers know where to draw a row.
_MEANINGS = {
    "ra": {"ucd": "pos.eq.ra;meta.main", "ref": "icrs"},
    "dec": {"ucd": "pos.eq.dec;meta.main", "ref": "icrs"},
    "time": {"ucd": "time.start"},
    "freq": {"ucd": "em.freq"},
}
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(results: Results, file: IO[bytes]) -> None:
    file.write(_START.format(fields="\n".join(map(_field, results.headings))).encode())
    converters = {str: _text, bool: lambda value: "T" if value else "F"}
    for lines in as_lines(results, converters, "<TR><TD>", "</TD><TD>", "</TD></TR>\n"):
        file.write(lines.encode())
    file.write(_END)


def _field(heading: Heading) -> str:
    attributes = {"name": heading.name, **_TYPES[heading.kind], "unit": heading.unit, **_MEANINGS.get(heading.name, {})}
    return f"<FIELD {' '.join(f'{key}={quoteattr(value)}' for key, value in attributes.items() if value)}/>"


def _text(text: str) -> str:
    return escape(_NOT_XML.sub(lambda match: escaped(match[0]), text), {"\r": "&#13;"})

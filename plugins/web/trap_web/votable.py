"""Tables as VOTable 1.1, the version that cone search clients expect."""

import re
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from astropy.table import Table

from trap_web.templating import as_rows
from trap_web.visit import unit_of

MEDIA_TYPE = "text/xml"
_DATATYPES = {"b": "boolean", "i": "long", "f": "double"}
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
#: VOTable 1.1 has no empty integer, only a value that stands for one.
_NO_INTEGER = "-1"


def table_document(table: Table, ucds: Mapping[str, str], warning: str | None = None) -> bytes:
    root = _root()
    resource = SubElement(root, "RESOURCE", type="results")
    SubElement(resource, "INFO", name="QUERY_STATUS", value="OVERFLOW" if warning else "OK").text = warning
    element = SubElement(resource, "TABLE")
    for column in table.itercols():
        field = SubElement(element, "FIELD", {"name": column.name, **_typed(column)})
        field.attrib |= {
            key: str(value) for key, value in (("unit", unit_of(column)), ("ucd", ucds.get(column.name))) if value
        }
        if column.dtype.kind == "i":
            SubElement(field, "VALUES", null=_NO_INTEGER)
    data = SubElement(SubElement(element, "DATA"), "TABLEDATA")
    unknown = [_NO_INTEGER if column.dtype.kind == "i" else "" for column in table.itercols()]
    for row in as_rows(table):
        cells = SubElement(data, "TR")
        for value, blank in zip(row.values(), unknown, strict=True):
            SubElement(cells, "TD").text = blank if value is None else _text(value)
    return _written(root)


def error_document(message: str) -> bytes:
    root = _root()
    SubElement(root, "DESCRIPTION").text = "The cone search failed."
    SubElement(root, "INFO", ID="Error", name="Error", value=_text(message))
    return _written(root)


def _typed(column: Any) -> dict[str, str]:
    if column.dtype.kind in _DATATYPES:
        return {"datatype": _DATATYPES[column.dtype.kind]}
    return {"datatype": "char" if "".join(column.tolist()).isascii() else "unicodeChar", "arraysize": "*"}


def _text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else _NOT_XML.sub("?", str(value))


def _root() -> Element:
    return Element("VOTABLE", version="1.1", xmlns="http://www.ivoa.net/xml/VOTable/v1.1")


def _written(root: Element) -> bytes:
    return bytes(tostring(root, "utf-8", xml_declaration=True))

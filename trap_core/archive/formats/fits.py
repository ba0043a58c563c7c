"""A FITS binary table, whose text is printable ASCII. Unknown is NaN, TNULL or an empty string."""

import re
from collections.abc import Sequence
from typing import IO, Any

import numpy as np
from astropy.io import fits

from trap_core.archive.formats.columns import TEXT_KINDS, escaped, spooled
from trap_core.archive.results import Heading, Results

_BLOCK = 2880
_NULL = -(2**63)
_NOT_FITS = re.compile(r"[^ -~]")
#: The FITS and NumPy names of each type.
_TYPES = {int: ("K", ">i8"), float: ("D", ">f8"), bool: ("L", "S1")}
#: One long name widens every row.
_BYTES_AT_ONCE = 2**24


def write(results: Results, file: IO[bytes]) -> None:
    with spooled(results, _text, file) as spool:
        types = [
            _TYPES.get(heading.kind, (f"{width}A", f"S{width}"))
            for heading, width in zip(results.headings, spool.widths, strict=True)
        ]
        record = np.dtype([("", stored) for _, stored in types])
        file.write(fits.PrimaryHDU().header.tostring().encode())
        file.write(_header(results.headings, [form for form, _ in types], spool.rows).tostring().encode())
        stride = max(1, _BYTES_AT_ONCE // record.itemsize)
        for columns in spool.chunks:
            for start in range(0, len(columns[0]), stride):
                rows = np.empty(min(stride, len(columns[0]) - start), record)
                for name, heading, values in zip(record.names or (), results.headings, columns, strict=True):
                    rows[name] = _filled(heading.kind, values[start : start + stride])
                file.write(rows.tobytes())
        file.write(bytes(-spool.rows * record.itemsize % _BLOCK))


def _header(headings: Sequence[Heading], forms: Sequence[str], rows: int) -> Any:
    columns = [
        fits.Column(_text(heading.name), form, heading.unit, _NULL if heading.kind is int else None)
        for heading, form in zip(headings, forms, strict=True)
    ]
    header = fits.BinTableHDU.from_columns(columns).header
    header.update(NAXIS2=rows, RADESYS="ICRS", TIMESYS="UTC")
    return header


def _filled(kind: type, values: Sequence[Any]) -> Sequence[Any]:
    if kind in TEXT_KINDS:
        return values
    if kind is bool:
        return [b"" if value is None else b"T" if value else b"F" for value in values]
    unknown = _NULL if kind is int else np.nan
    return [unknown if value is None else value for value in values]


def _text(text: str) -> str:
    return _NOT_FITS.sub(lambda match: escaped(match[0]), text)

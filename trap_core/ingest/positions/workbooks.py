"""Lists of positions in Excel workbooks. A sheet is read as the text that it would give, with a line for each row."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from trap_core.errors import ConfigError, one_line
from trap_core.ingest.positions import delimited
from trap_core.ingest.positions.columns import Position

#: Excel's own limit. A file may claim any row number, and every row before it would be visited.
_MOST_ROWS = 1 << 20
_MOST_COLUMNS = 256


def is_workbook(path: Path) -> bool:
    """Also one that is damaged, so that it is named as such."""
    return path.is_file() and (zipfile.is_zipfile(path) or (path.suffix.lower() == ".xlsx" and _starts_as_zip(path)))


def positions_in_workbook(path: Path, most_mb: float) -> Iterator[Position]:
    """Those of the one sheet that has any. Raises ``ConfigError`` for the file, and ``ValueError`` for a row."""
    sheets = {name: text for name, text in _sheets(path, most_mb).items() if text.strip()}
    lists = [name for name, text in sheets.items() if delimited.has_header(text)]
    lists = lists or [name for name, text in sheets.items() if delimited.starts_with_position(text)] or [*sheets][:1]
    if len(lists) > 1:
        raise ConfigError(
            f"{path} has positions on the sheets {lists[0]!r} and {lists[1]!r}; hide all but one, or save one as CSV."
        )
    for name in lists:
        try:
            yield from delimited.positions_in(sheets[name])
        except delimited.BadLine as error:
            raise ValueError(f"sheet {name!r}, row {str(error).removeprefix('line ')}") from None


def _starts_as_zip(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(2) == b"PK"
    except OSError:
        return False


def _sheets(path: Path, most_mb: float) -> dict[str, str]:
    try:
        with zipfile.ZipFile(path) as archive:
            # zipfile unpacks no more of a part than its stated size.
            size_mb = sum(part.file_size for part in archive.infolist()) / 2**20
        if size_mb <= most_mb:
            with warnings.catch_warnings(action="ignore"):
                return _as_text(path)
    # openpyxl raises many kinds of exception for a damaged file.
    except Exception as error:
        cause = one_line(error)[:200]
        raise ConfigError(f"{path} is damaged, or is no .xlsx workbook ({cause}); save it as .xlsx or CSV.") from error
    raise ConfigError(
        f"{path} unpacks to {size_mb:.1f} MB, more than limits.workbook_mb ({most_mb:g}); "
        "save the list as CSV, or raise the limit."
    )


def _as_text(path: Path) -> dict[str, str]:
    from openpyxl import load_workbook

    texts = {}
    with (
        path.open("rb") as first,
        path.open("rb") as second,
        closing(load_workbook(first, read_only=True, keep_links=False)) as typed,
        closing(load_workbook(second, read_only=True, keep_links=False, data_only=True)) as calculated,
    ):
        for sheet in (sheet for sheet in typed.worksheets if sheet.sheet_state == "visible"):
            rows = [[_text(cell.value) for cell in row] for row in _rows(sheet)]
            if any(cell.startswith(("=", '"=')) for row in rows for cell in row):
                for row, results in zip(rows, _rows(calculated[sheet.title]), strict=True):
                    # A formula that was never worked out stays as it is, and so is refused where it matters.
                    row[:] = [
                        formula if cell.value is None and cell.data_type == "n" else _text(cell.value)
                        for formula, cell in zip(row, results, strict=True)
                    ]
            width = max(map(len, rows), default=0)
            texts[sheet.title] = "\n".join("\t".join(row + [""] * (width - len(row))) if row else "" for row in rows)
    return texts


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some writers state a wrong extent, which would cut the list short.
    sheet.reset_dimensions()
    return (tuple(row[:_MOST_COLUMNS]) for row in islice(sheet.iter_rows(), _MOST_ROWS))


def _text(value: Any) -> str:
    """A spreadsheet takes ``12:30:49.4`` for a time of day, and ``52:26:13`` for a date in 1900 or a duration."""
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    elif isinstance(value, datetime) and value.year in (1900, 1904) and value.month == 1:
        value -= datetime(1899, 12, 31) if value.year == 1900 else datetime(1904, 1, 1)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value < timedelta())}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    # An array formula is an object.
    text = " ".join(str("" if value is None else getattr(value, "text", value)).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text

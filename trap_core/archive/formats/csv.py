"""CSV, in which unknown is empty."""

import re
from collections.abc import Callable
from typing import IO

from trap_core.archive.formats.columns import as_lines
from trap_core.archive.results import Results

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
#: Semicolons and tabs too, at which a spreadsheet may split a line.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write(results: Results, file: IO[bytes]) -> None:
    write_csv(results, lambda text: file.write(text.encode(errors="backslashreplace")))


def write_csv(results: Results, emit: Callable[[str], object]) -> None:
    emit(",".join(_cell(heading.name) for heading in results.headings) + "\n")
    for lines in as_lines(results, {str: _cell, bool: lambda value: "true" if value else "false"}, "", ",", "\n"):
        emit(lines)


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _cell(text: str) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = f"'{text}" if _FORMULA.match(text) else text
    return quoted(text) if _NEEDS_QUOTES.search(text) else text

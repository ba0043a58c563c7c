"""What the formats share: chunks as columns of text or of plain values."""

import os
import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

from trap_core.archive.results import Results, iso

Converters = Mapping[type, Callable[[Any], str]]
Columns = list[Sequence[Any]]
TEXT_KINDS = (str, datetime)

#: The points of a survey share few times.
_iso = lru_cache(maxsize=2**14)(iso)


def as_columns(results: Results, converters: Converters) -> Iterator[Columns]:
    """Each chunk that has rows. Times, and the kinds that have a converter, become text, in which unknown is empty."""
    known: Converters = {datetime: _iso, **converters}
    chosen = [known.get(heading.kind) for heading in results.headings]
    for chunk in filter(None, results.chunks):
        yield [
            ["" if value is None else convert(value) for value in values] if convert else values
            for convert, values in zip(chosen, zip(*chunk, strict=True), strict=True)
        ]


def as_lines(results: Results, converters: Converters, start: str, between: str, end: str) -> Iterator[str]:
    """The text of each chunk. Every float can be read back exactly."""
    for columns in as_columns(results, {int: str, float: str, **converters}):
        yield start + (end + start).join(map(between.join, zip(*columns, strict=True))) + end


def escaped(character: str) -> str:
    """A character as a Python string would spell it, for a format that cannot hold it."""
    return character.encode("unicode_escape").decode()


class Spool(NamedTuple):
    rows: int
    #: The length of the longest text in each column, at least 1.
    widths: list[int]
    chunks: Iterator[Columns]


@contextmanager
def spooled(results: Results, as_text: Callable[[str], str], beside: IO[bytes]) -> Iterator[Spool]:
    """For the formats that start with their sizes. The rows wait on the disk of the output, as /tmp may be memory."""
    folder = Path(beside.name).parent
    widths, rows, count = [1] * len(results.headings), 0, 0
    with tempfile.TemporaryFile(dir=folder if os.access(folder, os.W_OK) else None) as file:
        for columns in as_columns(results, {str: as_text}):
            for number, heading in enumerate(results.headings):
                if heading.kind in TEXT_KINDS:
                    widths[number] = max(widths[number], *map(len, columns[number]))
            pickle.dump(columns, file)
            rows, count = rows + len(columns[0]), count + 1
        file.seek(0)
        yield Spool(rows, widths, (pickle.load(file) for _ in range(count)))

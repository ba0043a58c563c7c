"""Lists of positions as lines of text: find the header and the delimiter, then read each row."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from trap_core.ingest.positions.angles import is_decimal, is_sexagesimal
from trap_core.ingest.positions.columns import Columns, Position, find_columns, names_coordinates, no_columns, unit_of
from trap_core.ingest.positions.rows import DELIMITERS, WHITESPACE, OpenQuote, split, under_headings, without_headings

#: A spreadsheet's error values begin with # too, and a name may begin with one of the rarer marks.
_COMMENT = re.compile(r"\s*(#+(?!(DIV/0|VALUE|REF|NUM|NULL)!|N/A|NAME\?|#*[,;]-?\d)|//|[%!\\]+(?=\s|$))")
_BLANK = re.compile(r"[-=+\s,;|\":]*")
_PROSE = {"and", "of", "in", "for", "the", "with", "are"}
_LONGEST_CELL_LINES = 20


class BadLine(ValueError):
    def __init__(self, line: int, cause: Exception | str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass(frozen=True)
class _Header:
    headings: list[str]
    columns: Columns
    delimiter: str
    commented: bool


class _Rows:
    """Reads the rows of one layout."""

    def __init__(self, header: _Header | None, delimiter: str) -> None:
        self.header, self.delimiter = header, delimiter
        self._learnt: dict[int, Columns] = {}

    def read(self, line: str) -> Position:
        cells = split(line, self.delimiter)
        if self.header:
            return under_headings(cells, self.header.headings, self.header.columns, self.delimiter)
        if len(cells) in self._learnt:
            return self._learnt[len(cells)].read(cells)
        position, columns = without_headings(cells)
        if columns and not self._learnt:
            self._learnt[len(cells)] = columns
        return position


def positions_in(text: str) -> Iterator[Position]:
    """Raises ``BadLine``."""
    lines = text.split("\n")
    number, header = _preamble(lines)
    # A frame that only a title or a comment gives would be lost without a word.
    is_stated = header and (
        header.columns.frame or header.columns.equinox is not None or "2000" in str(header.headings)
    )
    for above, line in enumerate([] if is_stated else lines[:number], 1):
        if re.search(r"B1950(?![-+]\d)", line) and "2000" not in line and not _header_at(lines, above - 1):
            raise BadLine(above, "it mentions B1950; head the columns RAB1950 and DEB1950, or RAJ2000 and DEJ2000")
    rows = None
    while number < len(lines):
        line, first = lines[number], number + 1
        number += 1
        if _BLANK.fullmatch(line) or _COMMENT.match(line):
            continue
        try:
            rows = rows or _layout(line, header)
            while _is_open(line, rows.delimiter) and number < min(len(lines), first + _LONGEST_CELL_LINES):
                line, number = f"{line}\n{lines[number]}", number + 1
            yield rows.read(line)
        except ValueError as error:
            # Lists that were joined repeat their header.
            if not (rows and (again := _header_at(lines, first - 1))):
                raise BadLine(first, error) from None
            header, rows = again, None


def has_header(text: str) -> bool:
    """Whether one of the first lines names the coordinates."""
    lines = text.lstrip().split("\n", 50)[:50]
    try:
        return any(_header_at(lines, number) for number in range(len(lines)))
    except BadLine:
        return True


def starts_with_position(text: str) -> bool:
    try:
        return next(positions_in(text), None) is not None
    except BadLine:
        return False


def _preamble(lines: list[str]) -> tuple[int, _Header | None]:
    """The index of the first row, after any titles, comments, header and line of units; and that header."""
    header, title, remark = None, None, None
    for number, line in enumerate(lines):
        comment = _COMMENT.match(line)
        if _BLANK.fullmatch(line) or line.strip('" ').lower().startswith("sep="):
            continue
        if (found := _header_at(lines, number)) and (not comment or not header or header.commented):
            header, title = found, None
        elif header and (with_units := _with_units(header, line[comment.end() if comment else 0 :])):
            header = with_units
        elif comment:
            remark = number if names_coordinates(_words(line)) and not _is_prose(_words(line)) else remark
        elif (header and not header.commented) or (_looks_like_a_row(line) and not _header_follows(lines, number)):
            if not header:
                _refuse_unknown_header(lines, remark if title is None else title, line)
            return number, header
        else:
            title = number
    if title is not None:
        raise BadLine(title + 1, f"{lines[title][:60]!r} is neither a header with ra and dec nor a position")
    return len(lines), header


def _header_at(lines: list[str], number: int) -> _Header | None:
    comment = _COMMENT.match(lines[number])
    line = lines[number][comment.end() if comment else 0 :]
    # Under the wrong delimiter, "ra,dec" would be the heading of one column for both.
    one_for_both = None
    for delimiter in DELIMITERS:
        try:
            headings = _headings(line, delimiter)
        except ValueError:
            continue
        try:
            columns = None if delimiter == WHITESPACE and _is_prose(headings) else find_columns(headings)
        except ValueError as error:
            if comment:
                return None
            raise BadLine(number + 1, error) from None
        if columns and columns.ra != columns.dec:
            return _Header(headings, columns, delimiter, bool(comment))
        if columns and not one_for_both:
            header = _Header(headings, columns, delimiter, bool(comment))
            one_for_both = _fitting_a_row(header, lines[number + 1 : number + 50])
    return one_for_both


def _fitting_a_row(header: _Header, following: list[str]) -> _Header | None:
    """A title may hold a word such as "coordinates", so one column for both is a heading only if a row fits it."""
    rows = [line for line in following if not (_BLANK.fullmatch(line) or _COMMENT.match(line))]
    layouts, columns = [header], header.columns
    apart = [*header.headings[: columns.ra], "ra", "dec", *header.headings[columns.ra + 1 :]]
    if header.delimiter == WHITESPACE and columns.name is not None and (found := find_columns(apart)):
        layouts.append(replace(header, headings=apart, columns=replace(found, frame=columns.frame)))
    for row, layout in itertools.product(rows[:3], layouts):
        with suppress(ValueError):
            _Rows(layout, layout.delimiter).read(row)
            return layout
    return None


def _headings(line: str, delimiter: str) -> list[str]:
    if delimiter != WHITESPACE:
        return split(line, delimiter)
    # "RA (deg)" is one heading, and a label such as "columns:" is none.
    line = re.sub(r"(?<=\S)\s+(?=[(\[])", "", re.sub(r"(?i)^\s*(columns?|format|fields)\s*[:=]", "", line))
    return split(line, delimiter)


def _header_follows(lines: list[str], number: int) -> bool:
    """A title may hold numbers. It is known by the header after it, and by not being a position itself."""
    with suppress(ValueError):
        _layout(lines[number], None).read(lines[number])
        return False
    following = (_header_at(lines, later) for later in range(number + 1, min(number + 6, len(lines))))
    return any(header and not header.commented for header in following)


def _with_units(header: _Header, line: str) -> _Header | None:
    with suppress(ValueError, IndexError):
        cells = split(line, header.delimiter)
        ra, dec = (unit_of(cells[column]) for column in (header.columns.ra, header.columns.dec))
        if ra and dec and (header.delimiter != WHITESPACE or len(cells) == len(header.headings)):
            return replace(header, columns=replace(header.columns, ra_unit=ra, dec_unit=dec))
    return None


def _layout(line: str, header: _Header | None) -> _Rows:
    """The first delimiter under which the first row makes sense. Else the likeliest, whose error will be shown."""
    if header and not header.commented:
        return _Rows(header, header.delimiter)
    present = [delimiter for delimiter in DELIMITERS if delimiter in line.strip() or delimiter == WHITESPACE]
    if header:
        # A comment that mentions RA and Dec is a header only if it has about as many columns as the rows.
        for delimiter in sorted(present, key=lambda delimiter: delimiter != header.delimiter):
            with suppress(ValueError):
                missing = len(header.headings) - len(split(line, delimiter))
                if missing == 0 or (delimiter == header.delimiter and missing <= 1):
                    return _Rows(header, delimiter)
    for delimiter in present:
        with suppress(ValueError):
            _Rows(None, delimiter).read(line)
            return _Rows(None, delimiter)
    return _Rows(None, present[0])


def _refuse_unknown_header(lines: list[str], number: int | None, row: str) -> None:
    """Columns with other names may be galactic or in another order, so their line must not pass for a title."""
    if number is None:
        return
    delimiter = _layout(row, None).delimiter
    headings = [cell.strip(' "#') for cell in lines[number].split(None if delimiter == WHITESPACE else delimiter)]
    same_shape = delimiter != WHITESPACE and sum(map(bool, headings)) == len(row.split(delimiter)) > 1
    if same_shape or (names_coordinates(_words(lines[number])) and not _is_prose(_words(lines[number]))):
        raise BadLine(number + 1, no_columns([heading for heading in headings if heading]))


def _looks_like_a_row(line: str) -> bool:
    words = _words(line)
    numbers = [word for word in words if is_decimal(word) or is_sexagesimal(word)]
    return len(numbers) >= min(2, len(words) / 2) or any(not word.isdigit() for word in numbers[: len(words) <= 3])


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;|\"#]+", line)


def _is_prose(words: list[str]) -> bool:
    return any(word.lower() in _PROSE for word in words)


def _is_open(line: str, delimiter: str) -> bool:
    if '"' not in line:
        return False
    try:
        split(line, delimiter)
    except OpenQuote:
        return True
    return False

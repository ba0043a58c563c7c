"""One line of a list: its cells, and the position among them."""

import csv
import re
from collections.abc import Sequence

from trap_core.ingest.positions.angles import is_decimal, is_sexagesimal
from trap_core.ingest.positions.columns import Columns, Position
from trap_core.ingest.positions.frames import ICRS, frame_of

WHITESPACE = " "
#: A comma comes after the others, since beside them it is a decimal mark.
DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)

_WORD = re.compile(r"\"([^\"]*)\"(?!\S)|'([^']*)'(?!\S)|(\S+)")
_SPACED = re.compile(r"\d\d?h? \d\d?m? \d\d?([.,]\d*)?s? [-+−–]?\d\d?[d°]? \d\d?[m'′]? \d\d?([.,]\d*)?[s\"″]?")
_FRAME = re.compile(r"B1950(\.0)?|J2000(\.0)?|FK[45]|ICRS|galactic", re.IGNORECASE)
#: Alone, these are not names: a number follows them.
_CATALOGUE = re.compile(r"M|NGC|IC|UGC|[3-9]C|HD|HIP|HR|GJ|Abell|Arp|Mrk|PKS|PSR|GRB|FRB|SN|GRS|GRO|GX|SS")
_REMARK = re.compile(r"name|source|label|comments?|notes?|remarks?|flags?", re.IGNORECASE)


class OpenQuote(ValueError):
    """The line ends inside a quoted cell."""


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        words = _WORD.findall(re.sub(r"(?<=\S)\s+#(\s.*|\D.*)?$", "", line) if "#" in line else line)
        return ["".join(groups) for groups in words]
    cells = _quoted_cells(line, delimiter) if '"' in line else line.split(delimiter)
    if "#" in line:
        cells = [re.sub(r"^([-+\d.,:\s]+)\s#.*", r"\1", cell) for cell in cells]
    return [cell.strip() for cell in cells]


def under_headings(cells: list[str], headings: Sequence[str], columns: Columns, delimiter: str) -> Position:
    if len(cells) != len(headings):
        cells = (_fit_words if delimiter == WHITESPACE else _fit_cells)(cells, headings, columns)
    position = columns.read(cells)
    if delimiter == WHITESPACE and _may_be_shifted(cells, headings, columns):
        raise ValueError(
            f"it is unclear whether {cells[columns.ra]!r} is the RA or the end of the name; "
            "quote any name with a space, or part the columns with commas"
        )
    return position


def _may_be_shifted(words: list[str], headings: Sequence[str], columns: Columns) -> bool:
    """``M 31 10.68 41.27`` also fits the headings ``name ra dec note``, with 31 as its RA."""
    first, last = sorted((columns.ra, columns.dec))
    if columns.name != first - 1 or last != first + 1 or last + 1 >= len(words) or not is_decimal(words[first]):
        return False
    is_whole = [words[column].lstrip("+-").isdigit() for column in (first, last, last + 1)]
    is_before_remark = _REMARK.fullmatch(headings[last + 1]) and is_whole[0] >= is_whole[2]
    if not (is_whole == [True, False, False] or is_before_remark or _CATALOGUE.fullmatch(words[first - 1])):
        return False
    try:
        columns.read(words[1:])
    except ValueError:
        return False
    return True


def without_headings(cells: list[str]) -> tuple[Position, Columns | None]:
    """The row's one possible position, and its columns if later rows of as many cells must have the same."""
    filled = [column for column, cell in enumerate(cells) if cell]
    joined = _with_spaced_angles([cells[column] for column in filled])
    start = _start_of_position(joined)
    if stated := next((cell for cell in joined[start + 2 :] if _FRAME.fullmatch(cell)), None):
        position, _ = without_headings([cell for cell in cells if cell != stated])
        return position._replace(frame=frame_of(stated) or ICRS), None
    name = " ".join(joined[:start]) or " ".join(_until_a_number(joined[start + 2 :]))
    position = Columns(start, start + 1).read(joined)._replace(name=name or None)
    has_further_numbers = len(joined) == len(filled) and any(map(is_decimal, joined[start + 2 :]))
    if start <= 1 and (has_further_numbers or len(filled) == 2 == len(cells)):
        named = filled[joined.index(name)] if name in joined else None
        return position, Columns(filled[start], filled[start + 1], named)
    return position, None


def _start_of_position(cells: list[str]) -> int:
    for start in range(len(cells) - 1):
        if is_sexagesimal(cells[start]) and is_sexagesimal(cells[start + 1]):
            return start
    numeric = [is_decimal(cell) or is_sexagesimal(cell) for cell in cells]
    start = next((start for start in range(len(cells) - 1) if numeric[start] and numeric[start + 1]), -1)
    if start < 0:
        shown = " ".join(cells)
        raise ValueError(f"{shown[:60]!r} does not hold an RA followed by a declination")
    may_end_name = not re.search(r"[.,]", cells[start]) or (start == 1 and _CATALOGUE.fullmatch(cells[0]))
    if any(numeric[start + 2 : start + 3]) and may_end_name:
        raise ValueError("it is unclear which of its numbers are the position; add a header such as name,ra,dec")
    return start


def _until_a_number(cells: list[str]) -> list[str]:
    """A name may end in a whole number, as 3C 295 does, but does not begin with a number."""
    names: list[str] = []
    for cell in cells:
        if is_decimal(cell) and not (names and cell.isdigit()):
            break
        names.append(cell)
    return names


def _with_spaced_angles(cells: list[str], expected: int | None = None) -> list[str]:
    """Join ``12 30 49.4 +12 23 28`` into two cells."""
    starts = [start for start in range(len(cells) - 5) if _SPACED.fullmatch(" ".join(cells[start : start + 6]))]
    signed = [start for start in starts if not cells[start + 3][0].isdigit()]
    starts = signed or ([expected] if expected is not None and expected in starts else starts)
    if len(starts) != 1:
        return cells
    at = starts[0]
    return [*cells[:at], " ".join(cells[at : at + 3]), " ".join(cells[at + 3 : at + 6]), *cells[at + 6 :]]


def _fit_cells(cells: list[str], headings: Sequence[str], columns: Columns) -> list[str]:
    if not any(cells[len(headings) :]):
        return cells
    # Several tabs in a row may only line the columns up.
    if len(filled := [cell for cell in cells if cell]) == len(headings):
        return filled
    raise ValueError(f"it has {len(cells)} columns and the header has {len(headings)}; quote any cell with a comma")


def _fit_words(words: list[str], headings: Sequence[str], columns: Columns) -> list[str]:
    """Words are not cells: angles and names may hold spaces, and an empty cell leaves no trace."""
    # The pulsar catalogue numbers its rows, under a heading that looks like the mark of a comment.
    if len(words) == len(headings) + 1 and headings[0] in ("PSRJ", "PSRB") and words[0].isdigit():
        return words[1:]
    if len(words) >= len(headings) + 3:
        words = _with_spaced_angles(words, columns.ra)
    extra = len(words) - len(headings)
    ends_in_remark = bool(_REMARK.fullmatch(headings[-1]))
    if extra == 0 or (extra == -1 and ends_in_remark):
        return words
    if extra > 0 and columns.name is not None:
        name = words[columns.name : columns.name + extra + 1]
        # A number might be a coordinate that is out of place, unless it is all that follows a word: "3C 295".
        numbers = [word for word in name[1:] if is_decimal(word) or is_sexagesimal(word)]
        if not numbers or (
            all(map(str.isdigit, numbers)) and (columns.name == len(headings) - 1 or not ends_in_remark)
        ):
            return [*words[: columns.name], " ".join(name), *words[columns.name + extra + 1 :]]
    if extra > 0 and ends_in_remark and columns.name != len(headings) - 1 and not is_decimal(words[len(headings) - 1]):
        return words
    raise ValueError(f"it has {len(words)} columns and the header has {len(headings)}; quote any cell with a space")


def _quoted_cells(line: str, delimiter: str) -> list[str]:
    for strict in (True, False):
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=strict))
        except csv.Error as error:
            if "end of data" in str(error):
                raise OpenQuote("a quotation mark is not closed") from None
            if "\n" in line:
                break
    raise ValueError("its quotation marks do not pair up")

"""INI files whose values are Python literals. Unlike configparser, this keeps each value's line for messages."""

import ast
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from trap_core.config.text import read_text
from trap_core.errors import ConfigError

_SECTION = re.compile(r"\[([^\]]*)\]\s*(?:[;#].*)?")
_ASSIGNMENT = re.compile(r"""([\w.-]+)\s*[=:]\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^;#]*)\s*(?:[;#].*)?""")


class Entry(NamedTuple):
    #: The literal, or the text itself where it is none.
    value: Any
    text: str
    line: int


def read_ini(path: Path) -> dict[str, Entry]:
    """By ``section.key``, in lower case."""
    entries: dict[str, Entry] = {}
    section = None
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if not line or line[0] in ";#":
            continue
        if match := _SECTION.fullmatch(line):
            section = match[1].strip().lower()
        elif (match := _ASSIGNMENT.fullmatch(line)) and section:
            key, text = f"{section}.{match[1].lower()}", match[2].strip()
            if key in entries:
                raise ConfigError(f"{path}, line {number}: {key} is already set on line {entries[key].line}.")
            entries[key] = Entry(_literal(text), text, number)
        else:
            raise ConfigError(f"{path}, line {number}: {line[:60]!r} is neither a [section] nor a key = value in one.")
    return entries


def _literal(text: str) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return text.strip("“”‘’")

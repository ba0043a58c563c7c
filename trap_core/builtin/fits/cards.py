"""Headers as dictionaries.

Astropy's parser would cost more than all the rest of reading an ordinary image, and its import more than a short run.
"""

import re
from functools import lru_cache
from typing import IO, Any

from trap_core.errors import UnreadableImage

BLOCK = 2880
_CARD = 80
#: About 700,000 cards. AIPS histories reach tens of thousands.
_MOST_BLOCKS = 20_000

_STRING = re.compile(r"'((?:[^']|'')*)'")
_INTEGER = re.compile(r"[-+]?\d+")
_REAL = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[EeDd][-+]?\d+)?")
_PRINTABLE = bytes(byte if 32 <= byte != 127 else 32 for byte in range(256))


def read_header(stream: IO[bytes]) -> dict[str, Any]:
    """Parse the header that starts here, and leave the stream at its data. Of a repeated keyword the first counts."""
    header: dict[str, Any] = {}
    history: list[str] = []
    last = ""
    for _ in range(_MOST_BLOCKS):
        data = stream.read(BLOCK)
        if len(data) < BLOCK:
            raise UnreadableImage("it is truncated: the file ends inside a header")
        block = data.translate(_PRINTABLE).decode("latin-1")
        for start in range(0, BLOCK, _CARD):
            key, rest = block[start : start + 8].strip().upper(), block[start + 8 : start + _CARD]
            if key == "END":
                return {**header, "HISTORY": history} if history else header
            if key == "HISTORY":
                history.append(rest.rstrip())
            elif key == "CONTINUE" and str(header.get(last)).endswith("&"):
                header[last] = f"{header[last][:-1]}{_value(rest) or ''}"
            elif key == "HIERARCH" and "=" in rest:
                last, _, value = (part.strip() for part in rest.partition("="))
                header.setdefault(last, _value(value))
            elif rest[0] == "=" and key not in ("", "COMMENT"):
                header.setdefault(last := key, _value(rest[1:]))
    raise UnreadableImage("its header has no END card")


# The files of a series share most of their cards.
@lru_cache(maxsize=4096)
def _value(field: str) -> str | int | float | bool | None:
    field = field.lstrip()
    if string := _STRING.match(field):
        return string[1].replace("''", "'").rstrip()
    word = field.partition("/")[0].strip()
    if _INTEGER.fullmatch(word):
        return int(word)
    if _REAL.fullmatch(word):
        return float(word.upper().replace("D", "E"))
    if word in ("T", "F"):
        return word == "T"
    # Text that lacks its quotes may hold a slash, as JY/BEAM does.
    return field.partition(" /")[0].strip(" '\"") if word else None

"""The one place where users' text files are decoded."""

import codecs
import logging
import re
from pathlib import Path

from trap_core.errors import ConfigError

_log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}.") from error


def read_text(path: Path) -> str:
    """The file's text with ``\\n`` line ends."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: Path) -> str:
    """Unicode in any of its encodings, else the Western code page, with a warning."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise ConfigError(f"{path} is damaged {encoding.upper()} text; save it again as UTF-8.") from error
        # One stray byte must not garble the rest of a UTF-8 file.
        text = re.sub("[\udc80-\udcff]", _as_western, data.decode("utf-8", "surrogateescape"))
        if "\0" not in text:
            line = len(re.findall(rb"\r\n?|\n", data[: error.start])) + 1
            _log.warning(
                f"{path}, line {line}, is not UTF-8, so such characters are read as Windows-1252; "
                "if names come out wrong, save it as UTF-8."
            )
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ConfigError(f"{path} is not a text file; save it as UTF-8 text, such as CSV.")
    # Files that were joined have a byte-order mark at the start of each part.
    return re.sub(r"\r\r?\n|[\r\x85\u2028]", "\n", text.replace("\ufeff", ""))


def _as_western(escaped: re.Match[str]) -> str:
    return bytes([ord(escaped[0]) - 0xDC00]).decode("cp1252", "replace")


def _unmarked_encoding(data: bytes) -> str:
    """In UTF-16, every other byte of ordinary text is zero."""
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def storable(text: str) -> str:
    """SQL text can hold neither NUL nor the stray bytes of a file name that is not UTF-8."""
    if text.isascii() and "\0" not in text:
        return text
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()

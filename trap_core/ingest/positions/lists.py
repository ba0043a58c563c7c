"""Monitoring lists and catalogues, in any format that is known by its content."""

import gzip
import itertools
import logging
import re
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from trap_core.config.images import LimitSettings
from trap_core.config.text import decode, read_bytes
from trap_core.errors import ConfigError
from trap_core.ingest.positions import catalogues, delimited, workbooks
from trap_core.ingest.positions.columns import Position
from trap_core.ingest.positions.frames import in_icrs
from trap_core.ingest.positions.rows import without_headings
from trap_core.sky import Floats

_log = logging.getLogger(__name__)
_WORKBOOK_MB = LimitSettings().workbook_mb
_JSON = re.compile(r"\s*(\{|\[\s*[\[{\]\d])")


@dataclass(frozen=True, eq=False)
class PositionList:
    """ICRS degrees, in the order of the file."""

    ra: Floats
    dec: Floats
    names: list[str | None]

    def __len__(self) -> int:
        return len(self.names)


def read_positions(path: Path, limit: int | None = None, workbook_mb: float = _WORKBOOK_MB) -> PositionList:
    """Raises ``ConfigError``, naming the line, for a bad row.

    Also for more than ``limit`` rows, and for a workbook that unpacks to more than ``workbook_mb`` megabytes.
    """
    try:
        is_workbook = workbooks.is_workbook(path)
        positions = workbooks.positions_in_workbook(path, workbook_mb) if is_workbook else _positions(path, limit)
        rows = list(itertools.islice(positions, None if limit is None else limit + 1))
    except ValueError as error:
        raise ConfigError(f"{path}, {str(error).rstrip('.')}{'' if str(error).endswith('?') else '.'}") from None
    _enforce(len(rows), limit, path)
    if not rows:
        _log.warning(f"{path} holds no positions.")
    ra, dec = np.array([row[:2] for row in rows], dtype=float).reshape(-1, 2).T
    names = [row.name and unicodedata.normalize("NFC", " ".join(row.name.split())) for row in rows]
    return PositionList(*in_icrs(ra, dec, [row.frame for row in rows]), names)


def parse_position(text: str) -> tuple[float, float]:
    """RA and declination in degrees, from ``187.7 12.39``, ``12:30:49.4 +12:23:28`` and the like."""
    # The sign may be all that parts the two: 12h30m49s+12d23m28s.
    spaced = re.sub(r"(?<=[\ds])(?=[-+−]\d)", " ", text)
    try:
        cells = [cell.strip() for cell in spaced.split(",")] if spaced.count(",") == 1 else spaced.split()
        (ra, dec, name, _), _ = without_headings(cells)
        if name or len(cells) not in (2, 6):
            raise ValueError("it holds more than an RA and a declination")
    except ValueError as error:
        raise ConfigError(
            f"{text!r} is not a position ({error}); write it as 187.706 12.391 or 12:30:49.4 +12:23:28."
        ) from None
    return ra, dec


def _positions(path: Path, limit: int | None) -> Iterator[Position]:
    content = read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise ConfigError(f"{path} is a damaged gzip file ({error}).") from error
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ConfigError(f"{path} is an old or an encrypted workbook; save it as .xlsx with no password, or as CSV.")
    if content.startswith(b"SIMPLE  ="):
        table = catalogues.read_table(content, "fits")
    elif (text := decode(content, path)).lstrip().startswith("# %ECSV"):
        table = catalogues.read_table(text.lstrip().encode(), "ascii.ecsv")
    elif text.lstrip().startswith("<") and "VOTABLE" in text[:4000]:
        # The text is decoded already, so the encoding that it declares no longer holds.
        body = re.sub(r"^<\?xml[^>]*>", "", text.lstrip())
        table = catalogues.read_table(f'<?xml version="1.0"?>{body}'.encode(), "votable")
    elif "Byte-by-byte Description" in text[:20_000]:
        table = catalogues.read_table(text.rstrip().encode(), "ascii.cds")
    elif _JSON.match(uncommented := re.sub(r"(?m)^[ \t]*(#|//).*", "", text)):
        return catalogues.positions_in_json(uncommented)
    else:
        return delimited.positions_in(text)
    _enforce(len(table), limit, path)
    return catalogues.positions_in_table(table)


def _enforce(count: int, limit: int | None, path: Path) -> None:
    if limit is not None and count > limit:
        raise ConfigError(f"{path} holds more than {limit} positions; shorten it, or raise limits.monitors.")

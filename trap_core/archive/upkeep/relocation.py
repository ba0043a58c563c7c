"""Following image files, and the copies in a folder of pixels, that have moved."""

# os.path works on the text of a path, and answers "no" where pathlib would raise.
# ruff: noqa: PTH100, PTH110, PTH118

import logging
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote_to_bytes, urlsplit

from sqlalchemy import Table

from trap_core.archive.batch import stored
from trap_core.archive.database import Database
from trap_core.archive.schema import datasets, images, unreadable
from trap_core.archive.writer import AnyRow, Writer
from trap_core.errors import ConfigError, plural

_log = logging.getLogger(__name__)
_ROWS_AT_ONCE = 5000
#: Gives the new place of a path, or the path itself.
Move = Callable[[str], str]


@dataclass(frozen=True)
class ArchiveMove:
    """The folder in which an archive was last written, and the one in which it lies."""

    before: str
    now: str

    @classmethod
    def of(cls, database: Database, before: str | None) -> "ArchiveMove | None":
        now = _folder_of(database)
        return cls(before, now) if before and now and before != now else None

    def __call__(self, path: str) -> str:
        """A file has come along if it lies as it did relative to the archive, unless that is clearly another file."""
        moved = os.path.abspath(os.path.join(self.now, os.path.relpath(path, self.before)))
        if not os.path.exists(moved) or (os.path.exists(path) and not _is_copy(moved, path)):
            return path
        return moved


def relocate(writer: Writer, old: str, new: str) -> int:
    """Put ``new`` for ``old`` at the start of every path. Gives the number of planes that this concerns."""
    before, after = (Path(stored(os.path.abspath(Path(each).expanduser()))) for each in (old, new))
    absent, present = list[str](), 0

    def move(path: str) -> str:
        nonlocal present
        if not Path(path).is_relative_to(before):
            return path
        if os.path.exists(moved := str(after / Path(path).relative_to(before))):
            present += 1
        else:
            absent.append(moved)
        return moved

    with writer.transaction():
        count = _apply(move, writer)
        if not present:
            raise ConfigError(
                f"None of the files from {before} is in {after}, such as {absent[0]}; nothing was changed."
                if absent
                else f"The dataset has no image in {before}; `trap-pipeline export images` shows where they were."
            )
    if absent:
        _log.warning(f"Not at the new place: {plural(len(set(absent)), 'file')}, such as {absent[0]}.")
    return count


def follow_archive(writer: Writer) -> None:
    """If the archive is a file that has moved, correct the paths of the images that have moved with it."""
    before = writer.fetch(writer.select(datasets, datasets.c.folder))[0].folder
    if (now := _folder_of(writer.database)) in (None, before):
        return
    with writer.transaction():
        if (move := ArchiveMove.of(writer.database, before)) and (count := _apply(move, writer)):
            _log.info(f"The archive has moved from {before}, and {plural(count, 'image')} with it.")
        writer.batch.update(datasets, folder=now)


def moved_url(url: str, move: Move) -> str:
    """A path, or a ``file:`` URL of the pixel store. Any other stays as it is."""
    if url.startswith("file:"):
        path = os.fsdecode(unquote_to_bytes(urlsplit(url).path))
        return url if (moved := move(path)) == path else Path(moved).as_uri()
    return move(url) if Path(url).is_absolute() else url


def _apply(move: Move, writer: Writer) -> int:
    count = 0
    for table, names in ((images, ["url", "pixel_url"]), (unreadable, ["url"])):
        key = table.primary_key.columns[1].name
        for rows in _pages(writer, table, names):
            moved = [
                (row[0], *(moved_url(row[n], move) if row[n] else None for n in range(1, len(row)))) for row in rows
            ]
            changed = [new for new, row in zip(moved, rows, strict=True) if new != tuple(row)]
            columns = {name: [row[n] for row in changed] for n, name in enumerate([key, *names])}
            with writer.transaction():
                writer.batch.update(table, len(changed), **columns)
            count += len(changed) * (table is images)
    return count


def _pages(writer: Writer, table: Table, names: list[str]) -> Iterator[list[AnyRow]]:
    key, last = table.primary_key.columns[1], 0
    query = writer.select(table, key, *table.c[*names]).order_by(key).limit(_ROWS_AT_ONCE)
    while rows := list(writer.fetch(query.where(key > last))):
        last = rows[-1][0]
        yield rows


def _folder_of(database: Database) -> str | None:
    """As the user names it, since the paths of the images keep their symbolic links too."""
    return stored(str(Path(str(database)).parent)) if database.dialect.file(database.url) else None


def _is_copy(one: str, other: str) -> bool:
    """A copy of a whole project may keep the times of its files; one that is merely of the same size tells nothing."""
    first, second = Path(one).stat(), Path(other).stat()
    return not os.path.samestat(first, second) and (first.st_size, first.st_mtime) == (second.st_size, second.st_mtime)

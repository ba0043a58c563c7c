"""The record of inputs that could not be used."""

from collections.abc import Iterable
from pathlib import Path

from trap_core.archive.batch import stored
from trap_core.archive.schema import unreadable
from trap_core.archive.writer import Writer
from trap_core.contracts import Plane
from trap_core.ingest.scan import Failure


class UnreadableLog:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._last_id = writer.highest(unreadable.c.unreadable_id)
        rows = writer.fetch(writer.select(unreadable).where(unreadable.c.until_step.is_(None)))
        self._standing = {(row.url, row.plane): (row.unreadable_id, row.reason) for row in rows if _is_file(row.url)}

    def record(self, failures: Iterable[Failure], step: int) -> None:
        for url, plane, reason in dict.fromkeys(failures):
            key = stored(url), plane
            if key in self._standing and self._standing[key][1] == stored(reason):
                continue
            self._end(key, step)
            if plane is not None:
                self._end((key[0], None), step)
            number = self._last_id = self._last_id + 1
            self._writer.batch.insert(unreadable, unreadable_id=number, step=step, url=url, plane=plane, reason=reason)
            if _is_file(url):
                self._standing[key] = number, stored(reason)

    def clear(self, planes: Iterable[Plane], step: int) -> None:
        for plane in planes if self._standing else ():
            self._end((stored(plane.url), None), step)
            self._end((stored(plane.url), plane.index), step)

    def _end(self, key: tuple[str, int | None], step: int) -> None:
        if standing := self._standing.pop(key, None):
            self._writer.batch.update(unreadable, unreadable_id=standing[0], until_step=step)


def _is_file(url: str) -> bool:
    """A stream's frames never come again, and remembering them would use ever more memory."""
    return Path(url).is_absolute()

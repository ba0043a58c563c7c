"""What people have said of sources. It is written beside a run, without the dataset's lock, and never deleted."""

import getpass
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from sqlalchemy import Connection, FromClause, and_, func, select

from trap_core.archive.batch import stored
from trap_core.archive.cone import Expression
from trap_core.archive.database import Database
from trap_core.archive.schema import sources, verdicts
from trap_core.errors import ConfigError, suggestion

VERDICTS = ("real", "artefact", "unsure")
_LONGEST_NOTE = 10_000
_LONGEST_AUTHOR = 200
_ATTEMPTS = 8
# Some databases abort one of two transactions that change a table at once.
_changing = threading.Lock()


def is_present_verdict(table: FromClause) -> Expression:
    """Joins ``verdicts`` to a table with a ``source_id``: the latest one that has not been undone."""
    other = verdicts.alias()
    later = select(other.c.verdict_number).where(
        other.c.dataset_id == verdicts.c.dataset_id,
        other.c.source_id == verdicts.c.source_id,
        other.c.verdict_number > verdicts.c.verdict_number,
        other.c.undone.is_(None),
    )
    same = (verdicts.c[key] == table.c[key] for key in ("dataset_id", "source_id"))
    return and_(*same, verdicts.c.undone.is_(None), ~later.correlate(verdicts).exists())


def record(database: Database, dataset_id: int, source: int, verdict: str, note: str, author: str | None) -> int:
    if verdict not in VERDICTS:
        raise ConfigError(f"A verdict is real, artefact or unsure, not {verdict!r}.{suggestion(verdict, VERDICTS)}")
    author = (author or "").strip() or _login_name()
    for name, text, longest in (("note", note, _LONGEST_NOTE), ("name", author, _LONGEST_AUTHOR)):
        if len(text) > longest:
            raise ConfigError(f"The {name} has {len(text)} characters; shorten it to {longest}.")

    def insert(connection: Connection) -> int:
        if not connection.scalar(select(sources.c.source_id).where(_of_source(sources, dataset_id, source))):
            raise ConfigError(f"The dataset has no source {source}; `export candidates` lists the candidates.")
        last = select(func.max(verdicts.c.verdict_number)).where(_of_source(verdicts, dataset_id, source))
        number = int(connection.scalar(last) or 0) + 1
        row = {"dataset_id": dataset_id, "source_id": source, "verdict_number": number, "verdict": verdict}
        row |= {"note": note or None, "author": author, "created": datetime.now(UTC)}
        database.dialect.insert(connection, verdicts, {name: [stored(value)] for name, value in row.items()})
        return number

    return _change(database, insert)


def undo(database: Database, dataset_id: int, source: int, number: int | None) -> int:
    own = _of_source(verdicts, dataset_id, source)

    def mark(connection: Connection) -> int:
        standing = connection.scalars(select(verdicts.c.verdict_number).where(own, verdicts.c.undone.is_(None))).all()
        if (chosen := max(standing, default=None) if number is None else number) not in standing:
            raise ConfigError(f"Source {source} has no verdict {'' if number is None else f'{number} '}to undo.")
        change = verdicts.update().where(own, verdicts.c.verdict_number == chosen)
        connection.execute(change.values(undone=stored(datetime.now(UTC))))
        return int(chosen or 0)

    return _change(database, mark)


def _of_source(table: FromClause, dataset_id: int, source: int) -> Expression:
    return and_(table.c.dataset_id == dataset_id, table.c.source_id == (source if 0 < source < 2**63 else 0))


def _change(database: Database, work: Callable[[Connection], int]) -> int:
    """On a server, another person's verdict may take the same number, or abort this transaction."""
    attempts_left = 1 if database.dialect.file(database.url) else _ATTEMPTS
    with _changing, database.explained():
        while True:
            try:
                with database.writing.begin() as connection:
                    return work(connection)
            except Exception as error:
                if not (database.is_error(error) and (attempts_left := attempts_left - 1)):
                    raise
                time.sleep(0.02 * (_ATTEMPTS - attempts_left))


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"

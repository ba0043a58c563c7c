"""The archive as one SQLite file."""

from __future__ import annotations

import hashlib
import math
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import TYPE_CHECKING, cast

from trap_core import hookimpl
from trap_core.builtin._sqlite_lock import locked
from trap_core.builtin._sqlite_log import LogFlusher
from trap_core.builtin._sqlite_rows import bulk_insert, quoted
from trap_core.contracts import Columns, Dialect
from trap_core.errors import ArchiveError

if TYPE_CHECKING:
    from sqlalchemy import URL, Connection, Engine, Table

_BUSY_SECONDS = 60
_OURS = ("trap_version",)
_READ_ONLY = "cannot be written; check the permissions of the file and its folder"
#: The key of a table without rowids has no entry of its own, and its statistics go by the table's name.
_INDEXES_WITHOUT_STATISTICS = """
    SELECT t.name, coalesce(own.name, t.name) AS known_as, (SELECT count(*) FROM pragma_index_info(i.name)), i."unique"
    FROM sqlite_master t JOIN pragma_index_list(t.name) i LEFT JOIN sqlite_master own ON own.name = i.name
    WHERE t.type = 'table' AND NOT EXISTS (SELECT 1 FROM sqlite_stat1 WHERE idx = known_as)
"""


class SQLite(Dialect):
    name = "sqlite"
    schemes = ("sqlite",)

    def engine(self, url: URL, *, write: bool) -> Engine:
        from sqlalchemy import NullPool, QueuePool, create_engine, event

        path = Path(url.database or "").absolute()
        if not write and not path.is_file():
            raise ArchiveError(f"There is no archive at {path}; make one with `run`, or name it with --db.")
        real = path.resolve()
        is_protected = path.is_file() and not (os.access(real, os.W_OK) and os.access(real.parent, os.W_OK))
        if write and is_protected:
            raise ArchiveError(f"The archive {path} {_READ_ONLY}.")
        if not write and (is_protected or _is_anothers(real)):
            # A connection for each transaction, since the way to open the file depends on whether a run has it open.
            engine = create_engine(url, creator=lambda: _connect_read_only(real), poolclass=NullPool)
            event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
            event.listen(engine, "rollback", lambda connection: _require_unchanged(connection, real))
            return engine

        def connect() -> sqlite3.Connection:
            connection = sqlite3.connect(path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False)
            if not write:
                connection.execute("PRAGMA query_only = ON")
            elif not (tables := connection.execute("SELECT name FROM sqlite_master").fetchall()) or _OURS in tables:
                _use_write_ahead_log(connection)
            connection.execute("PRAGMA synchronous = NORMAL")
            connection.execute("PRAGMA cache_size = -16000")
            connection.execute("PRAGMA wal_autocheckpoint = 8000")
            connection.execute("PRAGMA journal_size_limit = 67108864")
            _ensure_trigonometry(connection)
            return connection

        engine = create_engine(url, creator=connect, poolclass=QueuePool, max_overflow=-1)
        if write:
            event.listen(engine, "begin", _begin_writing)
            event.listen(engine, "commit", _guide_planner)
            event.listen(engine, "commit", LogFlusher(real).on_commit)
        else:
            event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
        return engine

    def insert(self, connection: Connection, table: Table, columns: Columns) -> None:
        connection.exec_driver_sql(*bulk_insert(table, columns))

    def update(self, connection: Connection, table: Table, columns: Columns) -> None:
        """As an upsert, because a join in UPDATE needs a newer SQLite than many clusters have."""
        key = [column.name for column in table.primary_key]
        assignments = ", ".join(f'"{name}" = excluded."{name}"' for name in columns if name not in key)
        statement, values = bulk_insert(table, columns)
        connection.exec_driver_sql(f"{statement} ON CONFLICT ({quoted(key)}) DO UPDATE SET {assignments}", values)

    def writer_lock(self, connection: Connection, dataset: str) -> AbstractContextManager[None]:
        archive = Path(connection.engine.url.database or "").resolve()
        digest = hashlib.sha256(dataset.encode()).hexdigest()[:12]
        return locked(Path(f"{archive}-lock-{digest}"))

    def file(self, url: URL) -> Path:
        return Path(url.database or "").resolve()

    def copy(self, connection: Connection, destination: Path) -> URL:
        with closing(sqlite3.connect(destination)) as target:
            target.execute("PRAGMA journal_mode = OFF")
            cast(sqlite3.Connection, connection.connection.dbapi_connection).backup(target)
        return connection.engine.url.set(database=str(destination))

    def explain(self, error: Exception, url: URL) -> str | None:
        code = getattr(getattr(error, "orig", error), "sqlite_errorcode", 0) & 0xFF
        problems = {
            sqlite3.SQLITE_NOTADB: "is not an SQLite database; choose another file with --db",
            sqlite3.SQLITE_CANTOPEN: "cannot be opened; check that its folder exists and can be written",
            sqlite3.SQLITE_READONLY: _READ_ONLY,
            sqlite3.SQLITE_FULL: "cannot grow; free some space and run the same command again",
            sqlite3.SQLITE_IOERR: "cannot be read or grown; check the disk and any quota, and run again",
            sqlite3.SQLITE_BUSY: "is locked by another program; close it and run the same command again",
            sqlite3.SQLITE_CORRUPT: "is damaged; restore it from a copy",
        }
        return f"The archive {url.database} {problems[code]}." if code in problems else None


class _Unlocked(sqlite3.Connection):
    """A connection that takes no locks, with the time at which its file had last been changed."""

    modified: int


def _is_anothers(path: Path) -> bool:
    """Even where a colleague may write, a log of theirs could lock the owner out. Root's is given to the owner."""
    return hasattr(os, "geteuid") and os.geteuid() not in (0, path.stat().st_uid)


def _connect_read_only(path: Path) -> sqlite3.Connection:
    """Read without making a write-ahead log: the folder may not allow one, and ours would lock the owner out."""
    modified, uri = path.stat().st_mtime_ns, f"{path.as_uri()}?mode=ro"
    if Path(f"{path}-wal").exists():
        connection = sqlite3.connect(uri, _BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True)
    else:
        uri += "&immutable=1"
        connection = sqlite3.connect(uri, isolation_level=None, check_same_thread=False, factory=_Unlocked, uri=True)
        connection.modified = modified
    _ensure_trigonometry(connection)
    return connection


def _require_unchanged(connection: Connection, path: Path) -> None:
    reader = connection.connection.dbapi_connection
    if isinstance(reader, _Unlocked) and reader.modified != path.stat().st_mtime_ns:
        raise ArchiveError(f"A run changed the archive {path} while it was being read; give the same command again.")


def _begin_writing(connection: Connection) -> None:
    # A transaction that reads and then writes would fail, not wait, if another wrote in between.
    connection.exec_driver_sql("BEGIN IMMEDIATE")
    connection.info["schema_version"] = connection.exec_driver_sql("PRAGMA schema_version").scalar()


def _guide_planner(connection: Connection) -> None:
    """Whenever the tables change, give each new index the statistics of a large archive.

    With none, SQLite takes the first column of a key to be selective, and walks a whole dataset to find one light
    curve. With real ones, it would go on planning for the small archive that they were taken from.
    """
    run = connection.exec_driver_sql
    if run("PRAGMA schema_version").scalar() == connection.info["schema_version"]:
        return
    run("ANALYZE sqlite_master")
    for table, index, width, is_unique in run(_INDEXES_WITHOUT_STATISTICS).all():
        # The rows in all, then those that agree in the first column, in the first two, and so on.
        rows = [10**6, 10**6, 100, 10, *[2] * width][: width + 1]
        rows[-1] = 1 if is_unique else rows[-1]
        run("INSERT INTO sqlite_stat1 VALUES (?, ?, ?)", (table, index, " ".join(map(str, rows))))
    # This reads them back.
    run("ANALYZE sqlite_master")


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """It lets people read during a run, and a rebuild read what it replaces. Another program's file is left alone."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            # This statement does not wait by itself for another first run.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _ensure_trigonometry(connection: sqlite3.Connection) -> None:
    """SQLite can be built without its mathematical functions."""
    try:
        connection.execute("SELECT sin(0)")
    except sqlite3.OperationalError:
        connection.create_function("sin", 1, math.sin, deterministic=True)
        connection.create_function("cos", 1, math.cos, deterministic=True)


@hookimpl
def trap_database_dialects() -> Iterator[Dialect]:
    yield SQLite()

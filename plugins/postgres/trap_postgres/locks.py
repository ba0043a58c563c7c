"""The writer's advisory lock, on a direct connection or through a pooler."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Thread

from sqlalchemy import Connection, Engine, event, func, select, text
from sqlalchemy.exc import DBAPIError

#: The key in a connection's ``info`` that says whether it goes through a pooler.
POOLED = "pooled"
_PATIENCE_SECONDS = 5
#: The schema that holds the archive, which need not be the first of the search path; or that in which it will be made.
_SCHEMA = """
    SELECT coalesce(
        (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
            WHERE c.oid = to_regclass('trap_version')),
        current_schema())
"""
_HELD_HERE = """
    SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
        AND (classid::bigint << 32 | objid::bigint) = :key
"""


@contextmanager
def writer_lock(connection: Connection, dataset: str) -> Iterator[None]:
    """One database may hold several archives, each in its own schema."""
    with connection.begin():
        name = ascii(("trap", connection.scalar(text(_SCHEMA)), dataset))
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], signed=True)
    if connection.info[POOLED]:
        with _transaction_lock(connection, key) as has_room:
            if has_room:
                yield
                return
    with _session_lock(connection, key):
        yield


@contextmanager
def _session_lock(connection: Connection, key: int) -> Iterator[None]:
    with connection.begin():
        # A session can take its own lock twice, and behind a pooler that may be another writer's.
        if connection.scalar(text(_HELD_HERE), {"key": key}) or not connection.scalar(
            select(func.pg_try_advisory_lock(key))
        ):
            raise BlockingIOError
    try:
        yield
    finally:
        if not connection.invalidated:
            with connection.begin():
                connection.execute(select(func.pg_advisory_unlock(key)))


@contextmanager
def _transaction_lock(connection: Connection, key: int) -> Iterator[bool]:
    """A pooler keeps a session for one client only within a transaction, so a second connection holds one open.

    Gives whether the pool has room for the writer besides. If not, the writer has one session in any case.
    """
    # At this level the transaction holds no snapshot, which would keep the server from vacuuming.
    with connection.engine.connect().execution_options(isolation_level="READ COMMITTED") as holder:
        holder.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
        if not holder.scalar(select(func.pg_try_advisory_xact_lock(key))):
            raise BlockingIOError
        probe = Thread(target=_reach, args=[connection.engine], daemon=True)
        probe.start()
        probe.join(_PATIENCE_SECONDS)
        if probe.is_alive():
            holder.rollback()
            yield False
            return

        def require_lock(_: Connection) -> None:
            holder.exec_driver_sql("SELECT 1")

        event.listen(connection, "commit", require_lock)
        try:
            yield True
        finally:
            event.remove(connection, "commit", require_lock)


def _reach(engine: Engine) -> None:
    with suppress(DBAPIError), engine.connect() as connection:
        connection.exec_driver_sql("SELECT 1")

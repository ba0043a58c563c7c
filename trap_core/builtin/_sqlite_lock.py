"""A lock that the system ends with the process: an exclusive transaction on an empty file."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

#: Long enough that two writers who start together do not both give way.
_PATIENCE_SECONDS = 0.1


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Raises ``BlockingIOError`` if another holds the lock."""
    with closing(_acquire(path)):
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


def _acquire(path: Path) -> sqlite3.Connection:
    """Each holder removes the file before it lets go, so a lock counts only if its file is still the one there."""
    while True:
        with _reserved_inode(path) as before, ExitStack() as stack:
            lock = sqlite3.connect(path, _PATIENCE_SECONDS, isolation_level=None, check_same_thread=False)
            stack.callback(lock.close)
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                    raise BlockingIOError from error
                if before is not None and _inode(path) == before:
                    raise
            if lock.in_transaction and before is not None and _inode(path) == before:
                stack.pop_all()
                return lock


@contextmanager
def _reserved_inode(path: Path) -> Iterator[int | None]:
    """The file's inode, if it exists. Linux would give the number to a later file unless this one is kept open.

    Only ``O_PATH`` will do: closing any other descriptor drops the locks that this process has on the file.
    """
    if not hasattr(os, "O_PATH"):
        yield _inode(path)
        return
    with ExitStack() as stack:
        inode = None
        with suppress(FileNotFoundError):
            stack.callback(os.close, descriptor := os.open(path, os.O_PATH))
            inode = os.fstat(descriptor).st_ino
        yield inode


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None

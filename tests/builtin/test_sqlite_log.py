import os
import sqlite3
from contextlib import closing
from pathlib import Path
from threading import Event, current_thread, main_thread

from trap_core.archive.database import Database
from trap_core.archive.writer import Writer
from trap_core.builtin import _sqlite_log
from trap_core.registry.plugins import Registry


def test_the_log_is_flushed_beside_the_writer(monkeypatch):
    def fsync(file):
        flushed.append((file.name, current_thread() is main_thread()))
        done.set()

    flushed, done = [], Event()
    monkeypatch.setattr(_sqlite_log, "_INTERVAL_SECONDS", 0)
    monkeypatch.setattr(os, "fsync", fsync)
    with closing(Database(Registry([]), "sqlite:///trap.db")) as database, closing(Writer(database, "default")):
        assert done.wait(30)
    assert set(flushed) == {(str(Path("trap.db-wal").resolve()), False)}
    with closing(sqlite3.connect("trap.db")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]

"""A rebuild is all or nothing, to a reader and after a kill."""

import sqlite3
from contextlib import closing

import pytest

from contrib.validation.repairs import contents, killed_at
from tests.support.cli import trap
from tests.support.realtime import series
from tests.support.servers import DATABASES, new_database
from trap_core.archive.batch import Batch


@pytest.mark.parametrize("kind", DATABASES)
def test_a_reader_sees_the_old_results_until_the_end_and_a_kill_leaves_them(kind, monkeypatch):
    series(epochs=range(3))
    trap("run", "images", "--db", url := new_database(kind))
    before, command = contents(url), ["images", "withdraw", "1", "--db", url]
    assert killed_at("commit", 1, command)
    assert contents(url) == before

    def flush(batch, *arguments):
        if batch:
            original(batch, *arguments)
            seen.append(contents(url) == before)

    seen, original = [], Batch.flush
    with monkeypatch.context() as patch:
        patch.setattr(Batch, "flush", flush)
        trap(*command)
    assert len(seen) > 3
    assert all(seen)
    assert contents(url)["measurements"] != before["measurements"]


def test_a_file_that_has_lost_its_write_ahead_log_gets_it_back():
    """Without one, a large rebuild would lock out its own reader."""
    series(epochs=range(2))
    trap("run", "images")
    with closing(sqlite3.connect("trap.db")) as connection:
        connection.execute("VACUUM INTO 'copy.db'")
    trap("rebuild", "--db", "copy.db")
    with closing(sqlite3.connect("copy.db")) as connection:
        assert connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)

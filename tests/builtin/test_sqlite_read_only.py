"""Reading an SQLite archive that belongs to someone else."""

import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.support import survey
from tests.support.cli import OBEYING_PERMISSIONS, trap
from trap_core.archive.writer import Writer

CHANGED_WHILE_READ = """
import os, trap_core
from trap_core.archive.snapshot import snapshot

archive = trap_core.Archive("theirs/trap.db")
with snapshot(archive._database, archive._dataset_id) as view:
    view.scope()
    os.utime("theirs/trap.db")
"""


@pytest.fixture
def archive():
    Path("theirs").mkdir()
    trap("run", *survey.inputs(0, 1), "--db", "theirs/trap.db")
    yield Path("theirs/trap.db")
    Path("theirs").chmod(0o755)


def colleague(*arguments):
    return subprocess.run([*OBEYING_PERMISSIONS, sys.executable, *map(str, arguments)], capture_output=True, text=True)


@pytest.mark.parametrize("protected", ["theirs", "theirs/trap.db"])
def test_it_is_read_and_nothing_is_left_beside_it(archive, protected):
    sources = trap("export", "sources", "--db", archive).stdout
    Path(protected).chmod(0o555)
    assert colleague("-m", "trap_core", "export", "sources", "--db", archive).stdout == sources
    assert "cannot be written" in colleague("-m", "trap_core", "run", *survey.inputs(1, 2), "--db", archive).stderr
    assert list(archive.parent.iterdir()) == [archive]


def test_what_is_still_in_the_owners_log_is_seen(archive):
    with survey.opened(str(archive)) as database, closing(Writer(database, "newest")):
        for path in [*archive.parent.iterdir(), archive.parent]:
            path.chmod(0o555)
        assert "newest" in colleague("-m", "trap_core", "datasets", "--db", archive).stdout
        archive.parent.chmod(0o755)


def test_a_change_in_the_middle_of_a_query_is_noticed(archive):
    archive.chmod(0o444)
    assert "while it was being read" in colleague("-c", CHANGED_WHILE_READ).stderr.splitlines()[-1]

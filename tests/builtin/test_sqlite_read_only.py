"""Reading an SQLite archive that belongs to someone else."""

import os
import shutil
import subprocess
import sys
import tempfile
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


#: The imports come first, since the installation may be closed to other users.
AS_USER = """
import os, sys, numpy.ma, sqlalchemy.dialects.sqlite
import trap_core
from trap_core.archive.writer import Writer

trap_core.Archive(sys.argv[1]).close()
user, group = map(int, sys.argv[2:4])
os.setgroups([group]), os.setgid(user), os.setuid(user)
archive = trap_core.Archive(sys.argv[1])
if sys.argv[4] == "write":
    Writer(archive._database, f"of {user}").close()
print(archive.summary()["sources"], flush=True)
# As when a reader is killed.
os._exit(0)
"""


@pytest.mark.parametrize(("folder_mode", "file_mode"), [(0o775, 0o664), (0o777, 0o644), (0o755, 0o644)])
def test_a_second_user_who_reads_does_not_lock_the_owner_out(archive, folder_mode, file_mode):
    as_root = [] if os.geteuid() == 0 else ["sudo", "-n"]
    if as_root and (not shutil.which("sudo") or subprocess.run([*as_root, "true"]).returncode):
        pytest.skip("acting as two users needs root, or sudo without a password")
    owner, other, team = 60001, 60002, 60003
    folder = Path(tempfile.mkdtemp())
    path = Path(shutil.copy(archive, folder))
    path.chmod(file_mode)
    folder.chmod(folder_mode)
    # The owner is not in the team, so a file that the colleague makes is closed to them whatever its group.
    subprocess.run([*as_root, "chown", "-R", f"{owner}:{team}", folder], check=True)

    def act(user, what):
        command = [*as_root, sys.executable, "-c", AS_USER, path, user, team if user == other else user, what]
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd="/")

    try:
        read, left = act(other, "read"), [each.stat().st_uid for each in folder.iterdir()]
        assert (read.stderr, set(left)) == ("", {owner})
        assert act(owner, "write").stdout == read.stdout != ""
    finally:
        subprocess.run([*as_root, "rm", "-r", folder], check=True)

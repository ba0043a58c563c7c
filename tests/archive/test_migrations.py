import os
import signal
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from threading import Barrier

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from tests.support import survey
from tests.support.cli import OBEYING_PERMISSIONS, exports, trap
from tests.support.servers import DATABASES, new_database
from trap_core import Archive
from trap_core.archive import migrations, version
from trap_core.archive.writer import Writer

each_database = pytest.mark.parametrize("kind", DATABASES)

LATER_REVISION = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "later", "{last}"

def upgrade():
    op.add_column("images", sa.Column("elevation", sa.Double))
    op.execute(sa.table("images", sa.column("elevation")).update().values(elevation=45))
    op.execute("{statement}")
"""
KILLED_WHILE_CREATING = """
import os, sys
from sqlalchemy import event
from trap_core.archive import version
from trap_core.archive.database import Database
from trap_core.registry.plugins import Registry

event.listen(version.version_table, "after_create", lambda *_, **__: os.kill(os.getpid(), 9))
version.create_if_empty(Database(Registry([]), sys.argv[1]))
"""
IN_LATER_RELEASE = """
import sys
from trap_core.archive import migrations, version
from trap_core.cli import main

migrations.REVISION_FOLDERS.append(sys.argv.pop(1))
version.REVISIONS += ("later",)
main()
"""


def structure(url):
    with survey.opened(url) as database, database.reading.connect() as connection:
        found = inspect(connection)
        tables = {
            name: (
                [(each["name"], str(each["type"]), each["nullable"]) for each in found.get_columns(name)],
                found.get_pk_constraint(name),
                sorted((each["name"], each["column_names"]) for each in found.get_indexes(name)),
                found.get_unique_constraints(name),
                url.startswith("sqlite") and "WITHOUT ROWID" in sqlite_definition(connection, name),
            )
            for name in found.get_table_names()
        }
        views = {name: words(found.get_view_definition(name)) for name in found.get_view_names()}
        return tables, views, connection.execute(version.version_table.select()).all()


def words(definition):
    """MonetDB's dialect gives rows, not text."""
    return (definition if isinstance(definition, str) else definition[0][0]).split()


def sqlite_definition(connection, name):
    return connection.exec_driver_sql("SELECT sql FROM sqlite_master WHERE name = ?", (name,)).scalar()


@pytest.fixture
def later_release(tmp_path, monkeypatch):
    def install(statement="UPDATE images SET elevation = elevation + 1"):
        folder = tmp_path / f"100% {len(statement)}"
        folder.mkdir()
        (folder / "later.py").write_text(LATER_REVISION.format(last=released[-1], statement=statement))
        monkeypatch.setattr(migrations, "REVISION_FOLDERS", [*folders, folder])
        monkeypatch.setattr(version, "REVISIONS", (*released, "later"))
        return folder

    released, folders = version.REVISIONS, migrations.REVISION_FOLDERS
    return install


def test_the_list_of_revisions_is_alembics():
    scripts = ScriptDirectory.from_config(migrations.alembic_config())
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == version.REVISIONS


@each_database
def test_the_migrations_make_what_the_models_and_views_do(kind):
    url = new_database(kind)
    with survey.opened(url) as database, database.writing.begin() as connection:
        migrations.migrate(connection)
    tables, views, _ = expected = structure(survey.archive(kind))
    assert ("sources_by_zone", ["dataset_id", "decl_zone", "ra_zone"]) in tables["sources"][2]
    assert "peak_flux_err" in str(views["lightcurves"])
    assert structure(url) == expected


@each_database
def test_an_older_archive_is_upgraded_wholly_or_not_at_all(kind, later_release, monkeypatch):
    url = new_database(kind)
    trap("run", *survey.inputs(0, 2), "--db", url)
    assert "is up to date" in trap("db", "upgrade", "--db", url).stderr
    tables, before = structure(url), exports("--db", url)

    with survey.opened(url) as database:
        writer = Writer(database, "default")
        later_release("UPDATE no_such_table SET x = 1")
        assert "A run is writing the dataset 'default'" in trap("db", "upgrade", "--db", url, status=1).stderr
        writer.close()
    for command in (["run", *survey.inputs(0, 1)], ["export", "sources"], ["datasets"]):
        assert ("no_such_table" if kind == "sqlite" else "db upgrade") in trap(*command, "--db", url, status=1).stderr
    assert "no_such_table" in trap("db", "upgrade", "--db", url, status=1).stderr
    assert structure(url) == tables

    later_release()
    assert "to later" in trap("db", "upgrade", "--db", url).stderr
    assert survey.sql(url, "SELECT DISTINCT elevation FROM images") == [(46,)]
    assert exports("--db", url) == before
    trap("run", *survey.inputs(0, 3), "--db", url)

    monkeypatch.setattr(version, "REVISIONS", version.REVISIONS[:-1])
    for command in (["run", *survey.inputs(0, 1)], ["export", "sources"], ["db", "upgrade"]):
        assert "newer release" in trap(*command, "--db", url, status=1).stderr


@pytest.fixture
def old_file():
    """The path of an SQLite archive in a folder of its own."""
    Path("old").mkdir()
    trap("run", *survey.inputs(0, 1), "--db", "old/trap.db")
    return Path("old/trap.db")


def revision_of(path):
    with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as connection:
        assert connection.execute("SELECT count(*) FROM measurements").fetchone()[0] > 0
        return connection.execute("SELECT version_num FROM trap_version").fetchone()[0]


def in_later_release(folder, *arguments, prefix=(), **options):
    command = [*prefix, sys.executable, "-c", IN_LATER_RELEASE, *map(str, (folder, *arguments))]
    return subprocess.Popen(command, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)


@pytest.mark.parametrize("command", [["export", "sources"], ["datasets"], ["run", "1a.fits"], ["db", "upgrade"], None])
def test_a_file_is_copied_and_upgraded_at_first_use(old_file, later_release, command):
    old_file.chmod(0o600)
    before, other = revision_of(old_file), Path(f"{old_file}.{version.REVISIONS[-1]}.bak")
    other.write_text("the copy of another archive")
    Path("1a.fits").symlink_to(survey.folder() / "1a.fits")
    later_release()
    if command:
        assert "-2.bak" in trap(*command, "--db", old_file).stderr
    else:
        Archive(old_file).close()
    copy = Path(f"{old_file}.{before}-2.bak")
    assert sorted(old_file.parent.iterdir()) == sorted([old_file, other, copy])
    assert (revision_of(old_file), revision_of(copy), copy.stat().st_mode & 0o777) == ("later", before, 0o600)


def test_checking_and_copying_leave_an_older_file_alone(old_file, later_release):
    content, tables = old_file.read_bytes(), exports("--db", old_file)
    later_release()
    assert "will be upgraded" in trap("check", "--db", old_file).stdout
    trap("db", "copy", old_file, "new.db")
    assert exports("--db", "new.db") == tables
    assert (old_file.read_bytes(), list(old_file.parent.iterdir())) == (content, [old_file])


def test_without_its_copy_a_file_is_not_upgraded(old_file, later_release):
    later_release()
    Path(f"{old_file}.partial").mkdir()
    assert "cannot be copied" in trap("datasets", "--db", old_file, status=1).stderr
    assert revision_of(old_file) != "later"


def test_after_a_killed_upgrade_two_processes_at_once_upgrade_it_once(old_file, later_release):
    sources, fatal = trap("export", "sources", "--db", old_file).stdout, later_release("SELECT 1")
    with (fatal / "later.py").open("a") as revision:
        revision.write("    import os; os.kill(os.getpid(), 9)")
    killed = in_later_release(fatal, "datasets", "--db", old_file)
    killed.communicate()
    assert killed.returncode == -signal.SIGKILL

    slow = later_release()
    with (slow / "later.py").open("a") as revision:
        revision.write("    import time; time.sleep(1)")
    both = [in_later_release(slow, "export", "sources", "--db", old_file) for _ in range(2)]
    outputs, messages = zip(*(each.communicate() for each in both), strict=True)
    assert outputs == (sources, sources), messages
    assert "".join(messages).count("Upgrading") == len(list(old_file.parent.glob("*.bak"))) == 1
    assert survey.sql(str(old_file), "SELECT DISTINCT elevation FROM images") == [(46,)]


def test_an_older_file_that_cannot_be_written_is_read_through_a_temporary_copy(old_file, later_release, tmp_path):
    sources, content = trap("export", "sources", "--db", old_file).stdout, old_file.read_bytes()
    (temporary := tmp_path / "temporary").mkdir()
    old_file.parent.chmod(0o555)
    folder, options = later_release(), {"prefix": OBEYING_PERMISSIONS, "env": {**os.environ, "TMPDIR": str(temporary)}}
    output, message = in_later_release(folder, "export", "sources", "--db", old_file, **options).communicate()
    old_file.parent.chmod(0o755)
    assert (output, "temporary copy" in message) == (sources, True), message
    assert (old_file.read_bytes(), list(temporary.iterdir())) == (content, [])


@each_database
def test_another_programs_database_is_left_alone(kind):
    url = new_database(kind)
    survey.sql(url, "CREATE TABLE images (id INT)", write=True)
    for command in (["run", *survey.inputs(0, 1), "--db"], ["datasets", "--db"], ["db", "upgrade", "--db"]):
        assert "another program's tables" in trap(*command, url, status=1).stderr
    assert "another program's tables" in trap("db", "copy", survey.archive("sqlite"), url, status=1).stderr
    with survey.opened(url) as database, database.reading.connect() as connection:
        assert inspect(connection).get_table_names() == ["images"]


@each_database
def test_a_kill_while_the_tables_are_made_leaves_none(kind):
    url = new_database(kind)
    assert subprocess.run([sys.executable, "-c", KILLED_WHILE_CREATING, url]).returncode == -signal.SIGKILL
    assert "is empty" in trap("datasets", "--db", url, status=1).stderr
    trap("run", *survey.inputs(0, 1), "--db", url)


@each_database
def test_first_runs_at_once_share_the_tables_and_get_a_dataset_each(kind):
    def first_run(name):
        with survey.opened(url) as database:
            together.wait()
            writer = Writer(database, name)
            writer.close()
            return writer.dataset_id

    for _ in range(3):
        url, together = new_database(kind), Barrier(4)
        with ThreadPoolExecutor(4) as pool:
            assert sorted(pool.map(first_run, "abcd")) == [1, 2, 3, 4]


def test_a_run_needs_no_alembic_and_an_export_no_numba():
    program = "import sys, trap_core.cli as c; c.program(sys.argv[1:], standalone_mode=False); print(*sys.modules)"
    for absent, command in {
        "alembic": ["run", *survey.inputs(0, 1)],
        "numba": ["export", "sources", "-o", "s.fits"],
    }.items():
        modules = subprocess.check_output([sys.executable, "-c", program, *command], text=True).split()
        assert "sqlalchemy" in modules
        assert absent not in modules

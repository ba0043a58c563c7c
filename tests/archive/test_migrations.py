import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import inspect

from tests.support import survey
from tests.support.cli import exports, trap
from tests.support.servers import DATABASES, new_database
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
def test_an_older_archive_is_refused_and_then_upgraded_wholly_or_not_at_all(kind, later_release, monkeypatch):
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
        assert "db upgrade" in trap(*command, "--db", url, status=1).stderr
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

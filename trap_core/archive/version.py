"""Making or upgrading the tables on first use, and refusing a database that this release must not touch."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sqlalchemy import Column, Connection, MetaData, PrimaryKeyConstraint, String, Table, inspect, select

from trap_core.archive import schema
from trap_core.archive.database import Database
from trap_core.archive.views import VIEWS
from trap_core.errors import ArchiveError

#: Every Alembic revision, oldest first. Listed here so that an ordinary run need not import Alembic.
REVISIONS = ("0001", "0002", "0003", "0004", "0005")

version_table = Table(
    "trap_version",
    MetaData(),
    Column("version_num", String(32)),
    PrimaryKeyConstraint("version_num", name="trap_version_pkc"),
)

#: No dataset can have this name.
_WHOLE_ARCHIVE = ""
_PATIENCE_SECONDS = 60


def create_if_empty(database: Database) -> None:
    """Make the tables in one transaction, so that a kill leaves all or none. Older ones in a file are upgraded."""
    with database.writing.connect() as connection:
        with database.reading.connect() as reading:
            has_tables = inspect(reading).get_table_names()
        if has_tables:
            upgrade_at_first_use(database)
            return
        with structure_lock(database, connection), connection.begin():
            if not inspect(connection).get_table_names():
                schema.metadata.create_all(connection, checkfirst=False)
                for name, view in VIEWS.items():
                    connection.exec_driver_sql(f"CREATE VIEW {name} AS {view.query}")
                version_table.create(connection)
                connection.execute(version_table.insert().values(version_num=REVISIONS[-1]))


@contextmanager
def structure_lock(database: Database, connection: Connection) -> Iterator[None]:
    """Wait until nobody else is making or changing the tables."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(database.dialect.writer_lock(connection, _WHOLE_ARCHIVE))
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise ArchiveError(f"Another process is changing the tables of {database}; wait for it.") from None
                time.sleep(0.05)
        yield


def known_revision(database: Database, connection: Connection) -> str:
    """The revision of an archive from this release or an older one."""
    tables = inspect(connection).get_table_names()
    if not tables:
        raise ArchiveError(f"The database {database} is empty; make an archive in it with `run`.")
    revision = connection.scalar(select(version_table.c.version_num)) if version_table.name in tables else None
    if revision is None:
        raise ArchiveError(f"The database {database} holds another program's tables; choose an empty one with --db.")
    if revision not in REVISIONS:
        raise ArchiveError(f"The archive {database} was written by a newer release of TraP; upgrade TraP to open it.")
    return str(revision)


def upgrades_itself(database: Database, connection: Connection) -> bool:
    """Whether this is an older archive in a file. One on a server has other users, and waits for ``db upgrade``."""
    return database.dialect.file(database.url) is not None and known_revision(database, connection) != REVISIONS[-1]


def upgrade_at_first_use(database: Database, in_place: bool = True) -> None:
    """Upgrade an older archive in a file; or a temporary copy of it, if it must not or cannot be written."""
    if (path := database.dialect.file(database.url)) is None:
        return
    with database.explained(), database.reading.connect() as connection:
        if not upgrades_itself(database, connection):
            return
    from trap_core.archive import migrations

    if in_place and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
        migrations.upgrade(database)
    else:
        migrations.read_upgraded_copy(database)


def require_current(database: Database, connection: Connection) -> None:
    if known_revision(database, connection) != REVISIONS[-1]:
        raise ArchiveError(f"The archive {database} is from an older release; run `trap-pipeline db upgrade` on it.")

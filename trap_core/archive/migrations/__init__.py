"""Bringing an archive from an older release up to date, with Alembic.

To change the schema: edit ``schema.py`` or ``views.py``, add a revision to ``versions/`` that makes the same change,
and append its id to ``version.REVISIONS``. A test compares the two routes on every database. A revision that has been
released never changes. Change rows with ``table.update()``, not with SQL text, so that a dialect can step in. Not every
database can change a column's type.
"""

import filecmp
import itertools
import logging
import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from alembic import command
from alembic.config import Config
from sqlalchemy import URL, Connection, select

from trap_core.archive import schema, version
from trap_core.archive.database import Database
from trap_core.errors import ArchiveError, one_line

_log = logging.getLogger(__name__)
_FOLDER = Path(__file__).parent
REVISION_FOLDERS = [_FOLDER / "versions"]


def upgrade(database: Database) -> tuple[str, str]:
    """Apply the missing revisions, all or none, after copying an archive in a file. Gives the old and new revision."""
    latest = version.REVISIONS[-1]
    with database.explained(), ExitStack() as stack:
        if _state(database)[0] == latest:
            return latest, latest
        connection = stack.enter_context(database.writing.connect())
        stack.enter_context(version.structure_lock(database, connection))
        # Another process may have done it while this one waited.
        before, names = _state(database)
        if before == latest:
            return latest, latest
        for name in names:
            try:
                stack.enter_context(database.dialect.writer_lock(connection, name))
            except BlockingIOError:
                raise ArchiveError(
                    f"A run is writing the dataset {name!r} in {database}, which needs an upgrade; stop it first."
                ) from None
        if path := database.dialect.file(database.url):
            _log.info(f"Upgrading {database}; the archive as it was is kept in {_back_up(database, path, before)}.")
        with connection.begin():
            migrate(connection)
    return before, latest


def read_upgraded_copy(database: Database) -> None:
    """Leave the archive as it is, and read it through a temporary copy that lasts as long as ``database``."""
    _log.info(f"The archive {database} is from an older release, and is read through a temporary copy.")
    folder = Path(tempfile.mkdtemp(prefix="trap-"))
    weakref.finalize(database, shutil.rmtree, folder, ignore_errors=True)
    url = _copy(database, folder / "archive", 0o600)
    engine = database.dialect.engine(url, write=True)
    with database.explained(), engine.begin() as connection:
        migrate(connection)
    engine.dispose()
    database.read_from(url)


def _state(database: Database) -> tuple[str, Sequence[str]]:
    with database.reading.connect() as reading:
        return version.known_revision(database, reading), reading.scalars(select(schema.datasets.c.name)).all()


def _back_up(database: Database, path: Path, revision: str) -> Path:
    """The copy gets its name only once it is whole, and never replaces a different one."""
    partial = Path(f"{path}.partial")
    _copy(database, partial, path.stat().st_mode & 0o777)
    names = (Path(f"{path}.{revision}{f'-{number}' if number > 1 else ''}.bak") for number in itertools.count(1))
    return partial.replace(next(name for name in names if not name.exists() or filecmp.cmp(name, partial, False)))


def _copy(database: Database, path: Path, mode: int) -> URL:
    try:
        path.unlink(missing_ok=True)
        path.touch(mode)
        with database.reading.connect() as reading:
            return database.dialect.copy(reading, path)
    except Exception as error:
        if not (isinstance(error, OSError) or database.is_error(error)):
            raise
        with suppress(OSError):
            path.unlink()
        raise ArchiveError(
            f"The archive {database} needs an upgrade, but cannot be copied to {path} first ({one_line(error)}); "
            "make room there and try again."
        ) from error


def migrate(connection: Connection) -> None:
    command.upgrade(alembic_config(connection), version.REVISIONS[-1])


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    options = {"script_location": str(_FOLDER), "version_locations": os.pathsep.join(map(str, REVISION_FOLDERS))}
    # The separator has two names, by Alembic's version.
    for name, value in {**options, "path_separator": "os", "version_path_separator": "os"}.items():
        config.set_main_option(name, value.replace("%", "%%"))
    return config

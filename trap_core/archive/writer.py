"""The one writer of a dataset."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Column, Connection, Row, Select, Table, func, select
from sqlalchemy.exc import IntegrityError

from trap_core.archive import schema, version
from trap_core.archive.batch import Batch, stored
from trap_core.archive.database import Database
from trap_core.errors import ArchiveError, ConfigError

AnyRow = Row[Any]
_LONGEST_NAME = 200


class Writer:
    """Holds the dataset's lock. Nobody else changes the dataset, so it may read outside its own transaction."""

    def __init__(self, database: Database, dataset: str) -> None:
        self.database = database
        self.name = dataset
        self._resources = ExitStack()
        check_name(dataset)
        try:
            version.create_if_empty(database)
            self._connection = self._resources.enter_context(database.writing.connect())
            lock_dataset(database, self._connection, dataset, self._resources)
            # Under the lock, which keeps an upgrade out.
            with database.reading.connect() as connection:
                version.require_current(database, connection)
            self.dataset_id, self.uuid = self._find_or_create()
        except BaseException:
            self.close()
            raise
        self.batch = Batch(self.dataset_id)

    def close(self) -> None:
        # Releasing a lock on a lost connection fails, and there is then nothing to release.
        with suppress(Exception):
            self._resources.close()

    def select(self, table: Table, *columns: Any) -> Select[Any]:
        """A query on this dataset's rows of a table."""
        return select(*(columns or [table])).where(table.c.dataset_id == self.dataset_id)

    def fetch(self, query: Select[Any]) -> Sequence[AnyRow]:
        """Rows that are committed, or that the open transaction has written."""
        if self._connection.in_transaction():
            return self._connection.execute(query).all()
        with self.database.reading.connect() as connection:
            return connection.execute(query).all()

    def highest(self, column: Column[Any]) -> int:
        """The highest id that has been written, or 0."""
        return int(self.fetch(self.select(column.table, func.max(column)))[0][0] or 0)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Write the batch, then whatever the block adds to it, all or nothing. After a failure, discard.

        Within another transaction it joins that one, so that many time steps can be committed together.
        """
        if self._connection.invalidated:
            # SQLAlchemy would connect again, and that connection would not hold the lock.
            raise ArchiveError(f"Lost the database {self.database}; run the same command again.")
        with nullcontext() if self._connection.in_transaction() else self._connection.begin():
            self.batch.flush(self._connection, self.database.dialect)
            yield self._connection
            self.batch.flush(self._connection, self.database.dialect)

    def commit(self) -> None:
        if self.batch:
            with self.transaction():
                pass

    def discard(self) -> None:
        """Forget the batch."""
        self.batch = Batch(self.dataset_id)

    def _find_or_create(self) -> tuple[int, str]:
        table = schema.datasets
        find = select(table.c.dataset_id, table.c.uuid).where(table.c.name == stored(self.name))
        attempts_left = 50
        while not (found := self.fetch(find)):
            try:
                with self._connection.begin():
                    last = self._connection.scalar(select(func.max(table.c.dataset_id))) or 0
                    batch = Batch(last + 1)
                    batch.insert(table, name=self.name, uuid=str(uuid.uuid4()), created=datetime.now(UTC))
                    batch.flush(self._connection, self.database.dialect)
            except (IntegrityError, self._connection.dialect.loaded_dbapi.IntegrityError):
                # The writer of another new dataset took the same id.
                if not (attempts_left := attempts_left - 1):
                    raise
        return found[0].dataset_id, found[0].uuid


def check_name(dataset: str) -> None:
    if not 0 < len(dataset) <= _LONGEST_NAME or stored(dataset) != dataset:
        raise ConfigError(f"A dataset's name is 1 to {_LONGEST_NAME} characters of text; choose another.")


class DatasetBusy(ArchiveError):
    """Another writer holds the dataset."""


def lock_dataset(database: Database, connection: Connection, name: str, until: ExitStack) -> None:
    try:
        until.enter_context(database.dialect.writer_lock(connection, name))
    except BlockingIOError:
        raise DatasetBusy(
            f"Another run is writing the dataset {name!r} in {database}; "
            "wait for it to end, or choose another with --dataset."
        ) from None

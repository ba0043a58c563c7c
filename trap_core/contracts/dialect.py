"""The contract of a database."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path

    from sqlalchemy import URL, Connection, Engine, Table

#: Equally long lists by column name. Values are ``None``, bool, int, finite float, str, bytes or naive datetime.
Columns = Mapping[str, Sequence[Any]]


class Dialect(ABC):
    """What differs between databases. The schema and every query are the core's."""

    #: The name of the database, unique among dialects.
    name: str
    #: The URL schemes that it serves, without any ``+driver``.
    schemes: tuple[str, ...]

    def default_url(self) -> str | None:
        """The database to use when the plugin is named and no URL is given."""
        return None

    @abstractmethod
    def engine(self, url: URL, *, write: bool) -> Engine:
        """An engine for ``url``, usable from several threads, on which a transaction sees one snapshot throughout.

        Without ``write`` it creates nothing.
        """

    @abstractmethod
    def insert(self, connection: Connection, table: Table, columns: Columns) -> None:
        """Add the rows in ``columns``, at least one, to ``table``, in bulk and in the transaction of ``connection``."""

    @abstractmethod
    def update(self, connection: Connection, table: Table, columns: Columns) -> None:
        """Change existing rows of ``table`` in bulk, in the transaction of ``connection``.

        ``columns`` holds the primary key and the new values.
        """

    @abstractmethod
    def writer_lock(self, connection: Connection, dataset: str) -> AbstractContextManager[object]:
        """Be the only writer of the dataset named ``dataset``, or raise ``BlockingIOError`` at once.

        The writer uses this connection, which is outside a transaction and must be left so. The lock must
        end with the process, however that ends.

        :param connection: the writer's own connection.
        """

    def file(self, url: URL) -> Path | None:
        """The file that holds the whole database at ``url``, or ``None`` if a server does.

        An archive in a file is upgraded at first use. A dialect that gives one must also have ``copy``.
        """
        return None

    def copy(self, connection: Connection, destination: Path) -> URL:
        """Write all that the reading ``connection`` sees into the empty file ``destination``, and give its URL."""
        raise NotImplementedError

    def check(self, connection: Connection) -> None:
        """Raise ``ArchiveError`` if the user of the reading ``connection`` lacks a right that a run needs."""
        return

    def explain(self, error: Exception, url: URL) -> str | None:
        """The cause and the remedy of an ``error`` at ``url``, if known, in one sentence without the password."""
        return None

    def is_disconnect(self, error: Exception) -> bool:
        """Whether, after this ``error``, connecting again and repeating the transaction may succeed."""
        return bool(getattr(error, "connection_invalidated", False))

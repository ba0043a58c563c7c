"""Connections and bulk loads."""

import io
import os
from collections.abc import Iterable
from contextlib import AbstractContextManager, closing
from typing import Any

import psycopg2
from sqlalchemy import URL, Connection, Engine, Table, create_engine, event
from sqlalchemy.schema import CreateTable

from trap_core.contracts import Columns, Dialect
from trap_core.errors import ArchiveError
from trap_postgres.binary import encode
from trap_postgres.explanations import explain
from trap_postgres.locks import POOLED, writer_lock
from trap_postgres.settings import PostgresSettings

#: With these, each end notices within a minute that the other's machine has died.
_KEEPALIVES = {"keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
_SESSION = {
    **{f"tcp_{name}": value for name, value in _KEEPALIVES.items()},
    # Doubles come back exactly, whatever the server's default.
    "extra_float_digits": 3,
    # Compiling a query takes longer than running any of ours.
    "jit": "off",
}
#: SQLSTATE: connection exceptions, and a server that is stopping or starting.
_LOST = ("08", "57P")
_RIGHTS = """
    SELECT current_user, current_database(), has_database_privilege(current_database(), 'TEMP'), current_schema(),
        has_schema_privilege(current_schema(), 'CREATE'), to_regclass('steps') IS NOT NULL,
        (SELECT bool_and(has_table_privilege(to_regclass('steps'), each))
            FROM unnest(ARRAY['INSERT', 'UPDATE', 'DELETE']) AS each)
"""


class Postgres(Dialect):
    name = "postgres"
    schemes = ("postgresql", "postgres")

    def __init__(self, settings: PostgresSettings) -> None:
        self._settings = settings

    def default_url(self) -> str:
        settings = self._settings
        # libpq would find the name by itself, but messages should say which database is meant.
        database = settings.database or (None if "PGSERVICE" in os.environ else os.environ.get("PGDATABASE"))
        if settings.host and not settings.host.startswith("/"):
            url = URL.create("postgresql", settings.user, None, settings.host, settings.port, database)
        else:
            address = {"host": settings.host, "port": settings.port}
            query = {key: str(value) for key, value in address.items() if value}
            url = URL.create("postgresql", settings.user, database=database, query=query)
        return url.render_as_string()

    def engine(self, url: URL, *, write: bool) -> Engine:
        if self._settings.password and url.password is None and "password" not in url.query:
            url = url.set(password=self._settings.password.get_secret_value())
        defaults: dict[str, Any] = {"fallback_application_name": "trap", **_KEEPALIVES}
        if "PGCONNECT_TIMEOUT" not in os.environ:
            defaults["connect_timeout"] = 10
        engine = create_engine(
            url.set(drivername="postgresql+psycopg2"),
            connect_args={key: value for key, value in defaults.items() if key not in url.query},
            client_encoding="utf8",
            isolation_level="REPEATABLE READ",
            pool_pre_ping=True,
            max_overflow=-1,
            use_native_hstore=False,
        )

        @event.listens_for(engine, "connect")
        def configure(connection: Any, record: Any) -> None:
            # This is said anew with each BEGIN, and leaves nothing on the server.
            connection.readonly = None if write else True
            with connection, connection.cursor() as cursor:
                # A pooler gives its clients process ids of its own. Behind one, others get our session after us.
                cursor.execute("SELECT pg_backend_pid()")
                record.info[POOLED] = cursor.fetchone()[0] != connection.get_backend_pid()
                if not record.info[POOLED]:
                    cursor.execute(_settings("SESSION"))

        @event.listens_for(engine, "begin")
        def configure_transaction(connection: Connection) -> None:
            if connection.info[POOLED]:
                connection.exec_driver_sql(_settings("LOCAL"))

        event.listen(engine, "after_execute", _guide_planner)
        return engine

    def insert(self, connection: Connection, table: Table, columns: Columns) -> None:
        _copy(connection, f'"{table.name}"', table, columns)

    def update(self, connection: Connection, table: Table, columns: Columns) -> None:
        """As an upsert, which finds each row by its key. For a join, the planner may choose to read the whole table."""
        staging, names = f'pg_temp."staged_{table.name}"', _quoted(columns)
        key = [column.name for column in table.primary_key]
        assignments = ", ".join(f'"{name}" = excluded."{name}"' for name in columns if name not in key)
        ending = "DROP" if connection.info[POOLED] else "DELETE ROWS"
        connection.exec_driver_sql(f'CREATE TABLE IF NOT EXISTS {staging} (LIKE "{table.name}") ON COMMIT {ending}')
        _copy(connection, staging, table, columns)
        connection.exec_driver_sql(
            f'WITH staged AS (DELETE FROM {staging} RETURNING {names}) INSERT INTO "{table.name}" ({names}) '
            f"SELECT * FROM staged ON CONFLICT ({_quoted(key)}) DO UPDATE SET {assignments}"
        )

    def writer_lock(self, connection: Connection, dataset: str) -> AbstractContextManager[None]:
        return writer_lock(connection, dataset)

    def check(self, connection: Connection) -> None:
        user, database, may_stage, schema, may_create, has_tables, may_write = connection.exec_driver_sql(_RIGHTS).one()
        needed = [f'TEMPORARY ON DATABASE "{database}"'] * (not may_stage)
        if not (has_tables or may_create):
            needed.append(
                f'USAGE, CREATE ON SCHEMA "{schema}"' if schema else "USAGE, CREATE on a schema in its search path"
            )
        if has_tables and not may_write:
            needed.append("INSERT, UPDATE, DELETE on the archive's tables")
        if needed:
            raise ArchiveError(
                f"The PostgreSQL user {user} cannot run the pipeline; have it granted {' and '.join(needed)}."
            )

    def explain(self, error: Exception, url: URL) -> str | None:
        return explain(getattr(error, "orig", error), url)

    def is_disconnect(self, error: Exception) -> bool:
        cause: Any = getattr(error, "orig", error)
        if isinstance(cause, psycopg2.OperationalError | psycopg2.InterfaceError):
            return cause.pgcode is None or cause.pgcode.startswith(_LOST)
        # The loss of a connection in the middle of a reply has no class of its own.
        return super().is_disconnect(error) or (type(cause) is psycopg2.DatabaseError and cause.pgcode is None)


def _settings(scope: str) -> str:
    return ";".join(f"SET {scope} {name} = {value}" for name, value in _SESSION.items())


def _guide_planner(connection: Connection, statement: object, *_: object) -> None:
    """Keep no statistics on the first column of a key, which is the dataset.

    A dataset that is new to a large archive would be missing from them for long. The planner would take it for one
    row, and join its tables by reading all of one for each row of another.
    """
    if isinstance(statement, CreateTable) and len(key := list(statement.element.primary_key)) > 1:
        connection.exec_driver_sql(f'ALTER TABLE "{statement.element.name}" ALTER "{key[0].name}" SET STATISTICS 0')


def _copy(connection: Connection, target: str, table: Table, columns: Columns) -> None:
    statement = f"COPY {target} ({_quoted(columns)}) FROM STDIN (FORMAT binary)"
    cursor: Any = connection.connection.cursor()
    with closing(cursor):
        cursor.copy_expert(statement, io.BytesIO(encode(table, columns)), size=2**18)


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)

"""The ``[postgres]`` table."""

from pydantic import Field

from trap_core.config import Secret, Settings


class PostgresSettings(Settings):
    """The PostgreSQL database to use when no URL is given. What is not set comes from the `PG*` variables."""

    host: str | None = None
    """A host name, or the folder of a Unix socket."""
    port: int | None = Field(default=None, ge=1, le=65535)
    """The server's port. By default `PGPORT`, else 5432."""
    user: str | None = None
    """The role to log in as. By default `PGUSER`, else your login name."""
    password: Secret | None = None
    """Its password, also used with a URL that has none. By default `PGPASSWORD`, else the entry in `~/.pgpass`."""
    database: str | None = None
    """The name of the database, which must exist. By default `PGDATABASE`, else the user's name."""

"""From a URL or a path to engines, through the dialect hook."""

import os
import re
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import URL, Engine, make_url
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from trap_core.config.types import MASK, mask_passwords
from trap_core.contracts import Dialect
from trap_core.errors import ArchiveError, ConfigError, one_line
from trap_core.registry.plugins import Registry

DEFAULT_PATH = "trap.db"
_HOOK = "trap_database_dialects"
#: Taken for a path, these would put a password into messages and into the name of a file.
_MISTYPED_URL = re.compile(r"\bpassword\s*=|\w:/[^/:]+:.*@|[^/:]+:[^/]+@[^/]+/")


class Database:
    def __init__(self, registry: Registry, location: str | None = None) -> None:
        """The database at ``location``, or by default the one that the config and the named plugins select."""
        named: list[Dialect] = [] if location else registry.named_providers(_HOOK)
        if len(named) > 1:
            raise ConfigError(f"The plugins select both {named[0].name} and {named[1].name}; name only one.")
        location = location or registry.config.database.url
        if location is None and named and (location := named[0].default_url()) is None:
            raise ConfigError(f"The {named[0].name} database needs a URL; give it with --db.")
        self.url = _parse(location or DEFAULT_PATH)
        scheme = self.url.get_backend_name()
        if named and scheme not in named[0].schemes:
            raise ConfigError(
                f"The plugins select {named[0].name}, but the database is {self}; "
                f"give a {named[0].schemes[0]}:// URL, or leave that plugin out."
            )
        self.dialect = _dialect_for(scheme, registry)
        self._engines: dict[bool, Engine] = {}
        self._lock = threading.Lock()
        self._copy: URL | None = None

    def __str__(self) -> str:
        """The location as a user would type it, without any password."""
        if self.url.drivername == "sqlite":
            return self.url.database or ""
        return mask_passwords(self.url.render_as_string(hide_password=True))

    @property
    def reading(self) -> Engine:
        return self._engine(write=False)

    @property
    def writing(self) -> Engine:
        if self._copy:
            raise ArchiveError(f"The archive {self} cannot be written; check the permissions of it and its folder.")
        return self._engine(write=True)

    def read_from(self, copy: URL) -> None:
        """From now on, read this copy in place of the database, and write nothing."""
        self.close()
        self._copy, self._engines = copy, {}

    def close(self) -> None:
        """Release the idle connections. Other threads may go on, and make new ones."""
        # The writer goes last, so that it can fold a write-ahead log back into the file.
        for write in (False, True):
            if engine := self._engines.get(write):
                engine.dispose()

    def is_error(self, error: BaseException) -> bool:
        """Whether the database raised this, through SQLAlchemy or, in a bulk load, straight from the driver."""
        drivers = [engine.dialect.loaded_dbapi.Error for engine in list(self._engines.values())]
        return isinstance(error, (SQLAlchemyError, *drivers))

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the database's errors into one sentence with no password in it."""
        try:
            yield
        except Exception as error:
            if not self.is_error(error):
                raise
            cause = one_line(getattr(error, "orig", None) or error)
            secrets = [str(each) for each in (self.url.password, self.url.query.get("password")) if each]
            for secret in secrets:
                cause = cause.replace(secret, MASK)
            message = self.dialect.explain(error, self.url) or f"The database {self} failed ({cause})."
            # --verbose prints the whole chain of errors.
            chain = "".join(traceback.format_exception(error))
            raise ArchiveError(mask_passwords(message)) from None if any(map(chain.__contains__, secrets)) else error

    def _engine(self, write: bool) -> Engine:
        with self._lock:
            if write not in self._engines:
                self._engines[write] = self.dialect.engine(self._copy or self.url, write=write)
            return self._engines[write]


def _parse(location: str) -> URL:
    if "://" not in location:
        if location == ":memory:":
            return _parse("sqlite://")
        if _MISTYPED_URL.search(location):
            raise ConfigError("The database is neither a path nor a URL of the form scheme://user@host:port/name.")
        return URL.create("sqlite", database=os.path.abspath(location))  # noqa: PTH100  (keeps symbolic links)
    if re.search(r"(?s)://[^:/]*:[^@]*@.*@", location):
        raise ConfigError("The database URL has an @ in its password; write it as %40.")
    try:
        url = make_url(location)
    except (ArgumentError, ValueError):
        raise ConfigError("The database URL is not of the form scheme://user@host:port/name.") from None
    if url.get_backend_name() == "sqlite":
        if url.database in (None, "", ":memory:"):
            raise ConfigError(
                "An SQLite archive must be a file; give its path with --db, in a temporary folder if you like."
            )
        return _parse(str(url.database))
    return url


def _dialect_for(scheme: str, registry: Registry) -> Dialect:
    for plugin in registry.offering("database", scheme):
        registry.demand(plugin.name)
    found: list[Dialect] = [dialect for dialect in registry.providers(_HOOK) if scheme in dialect.schemes]
    if not found:
        raise ConfigError(f"No installed plugin serves {scheme}:// databases; install the one for that server.")
    if len(found) > 1:
        raise ConfigError(f"Both {found[0].name} and {found[1].name} serve {scheme}://; leave one out with --without.")
    return found[0]

"""The tables that say where results are kept."""

from pydantic import NonNegativeFloat

from trap_core.config.types import Location, Settings


class DatabaseSettings(Settings):
    """The archive."""

    url: Location | None = None
    """A URL, or the path of an SQLite file. By default a named plugin's database, else `trap.db`."""
    retry_seconds: NonNegativeFloat = 60
    """For how many seconds a run tries to regain a lost connection."""


class PixelSettings(Settings):
    """The pixel store, which keeps a copy of every processed image."""

    url: Location | None = None
    """A folder, or the URL of a store. By default a named plugin's store, else nothing is kept."""

"""The contract of a pixel store."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from typing import IO


class PixelStore(ABC):
    """Keeps FITS files that the core encodes. Trouble is ``ArchiveError``."""

    #: The name of the store, unique among stores.
    name: str
    #: The URL schemes that it serves.
    schemes: tuple[str, ...]

    def default_location(self) -> str | None:
        """Where to store when the plugin is named and ``pixels.url`` is not set."""
        return None

    @abstractmethod
    def put(self, location: str, key: str, content: bytes) -> str:
        """Store a file, whole or not at all, and return its URL, which holds no password.

        A key is made of letters, digits, ``-`` and ``.``. Storing one again returns the same URL.

        :param location: where to store, as ``pixels.url`` gives it.
        :param key: the name of the file.
        :param content: the bytes of the file.
        """

    @abstractmethod
    def open(self, url: str) -> AbstractContextManager[IO[bytes]]:
        """Open the file at ``url``, which ``put`` returned, for reading and seeking."""

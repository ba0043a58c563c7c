"""The contract of an image format."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from trap_core.contracts.grid import Window
from trap_core.contracts.image import Plane
from trap_core.errors import UnreadableImage


@dataclass(frozen=True)
class Limits:
    """The largest file that the user accepts."""

    #: The most pixels in one plane.
    pixels: int = 2**31
    #: The most planes in one file.
    planes: int = 65536

    def enforce(self, pixels: int, planes: int) -> None:
        """Raise ``UnreadableImage`` if the ``pixels`` in a plane, or the ``planes`` in the file, are too many."""
        if pixels > self.pixels:
            raise UnreadableImage(f"a plane has {pixels} pixels, more than limits.pixels ({self.pixels})")
        if planes > self.planes:
            raise UnreadableImage(f"it has {planes} planes, more than limits.planes ({self.planes})")


class Accessor(ABC):
    """Reads one format. It never writes to its input, and runs in several threads at once.

    Trouble with a file is ``UnreadableImage``, whose message gives the cause without the path.
    """

    #: The name of the format, unique among accessors.
    name: str
    #: Among accessors that recognise a file, the highest reads it.
    specificity: int = 0

    @abstractmethod
    def decline(self, path: Path) -> str | None:
        """Say why the file or folder at ``path`` is not in this format, judging by content; ``None`` if it is."""

    @abstractmethod
    def planes(self, path: Path, limits: Limits) -> Sequence[Plane]:
        """Describe every plane at ``path`` from the header alone, enforcing ``limits`` before allocating anything."""

    @abstractmethod
    def pixels(self, plane: Plane, window: Window | None = None) -> NDArray[Any]:
        """Read a plane, or only a window within it, as a new array of floats in ``plane.unit``, NaN where masked.

        :param plane: one that ``planes`` gave.
        :param window: the pixels to read; by default all.
        """

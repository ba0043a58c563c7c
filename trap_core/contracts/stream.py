"""The contract of a live source of images."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from threading import Event

from trap_core.contracts.image import Image


@dataclass(frozen=True)
class DroppedFrame:
    """A frame that was lost or damaged. The run records it as unreadable."""

    #: The address that the frame would have had.
    url: str
    #: What was wrong with it, as a phrase for the user.
    reason: str


class ImageStream(ABC):
    """One sequence of frames, in order of time. Each stream is read in a thread of its own."""

    #: The name that messages give it, unique among streams.
    name: str

    @abstractmethod
    def frames(self, stop: Event) -> Iterator[Image | DroppedFrame]:
        """Yield frames as they arrive, reconnecting as needed, and return soon after ``stop`` is set.

        Each plane has a URL of its own. Pixels are in ``plane.unit``, as an accessor would give them.
        """

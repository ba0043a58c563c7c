"""Sort planes that arrive one by one, in any order, into time steps."""

from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile

from trap_core.ingest.scan import Item


@dataclass(frozen=True, eq=False, slots=True)
class Waiting:
    time: datetime
    #: How many seconds later others may start and still share its time step.
    tolerance: float
    #: The file or the stream that it came from.
    origin: str
    index: int
    #: By the monotonic clock.
    arrived: float
    #: ``None`` if the header is to be read again.
    item: Item | None


class Gatherer:
    def __init__(self) -> None:
        self._waiting: list[Waiting] = []

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, plane: Waiting) -> None:
        insort(self._waiting, plane, key=lambda each: each.time)

    def earliest(self) -> list[Waiting]:
        """The planes of the earliest time step so far."""
        return list(takewhile(lambda each: not is_after(each.time, self._waiting[0]), self._waiting))

    def take_earliest(self) -> list[Waiting]:
        step = self.earliest()
        del self._waiting[: len(step)]
        return step

    def discard(self, unwanted: Callable[[Waiting], bool]) -> None:
        self._waiting = [each for each in self._waiting if not unwanted(each)]


def is_after(time: datetime, first: Waiting) -> bool:
    """Whether this time belongs to a later step than the one that this plane opens."""
    return (time - first.time).total_seconds() > first.tolerance

"""Read the headers of a run's inputs, and sort the planes into time steps."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from trap_core.contracts import Image, Plane
from trap_core.errors import UnreadableImage
from trap_core.ingest.reader import ImageReader

NO_TIME = "it has no time of observation; supply image.time"
#: Two formats round the same time differently.
SAME_TIME_SECONDS = 5e-4
#: Beyond this many, headers are read again when their turn comes, so that memory does not grow with a series.
_HEADERS_KEPT = 1000
_STOKES_ORDER = {"I": 0, "Q": 1, "U": 2, "V": 3}

Item = Plane | Image


class Failure(NamedTuple):
    url: str
    #: ``None`` for the whole file.
    plane: int | None
    reason: str


@dataclass
class Arrival:
    """The planes of one time step, and any inputs that failed on the way. Either may be empty."""

    items: list[Item] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


class _Seen(NamedTuple):
    time: datetime
    url: str
    number: int
    tolerance: float
    item: Item | None


def plane_of(item: Item) -> Plane:
    return item.plane if isinstance(item, Image) else item


def order_in_step(item: Item) -> tuple[object, ...]:
    plane = plane_of(item)
    stokes = _STOKES_ORDER.get(plane.stokes, len(_STOKES_ORDER)), plane.stokes
    return plane.freq or 0.0, stokes, plane.grid.centre, plane.url, plane.index


def tolerance_of(plane: Plane, reader: ImageReader, configured: float | None) -> float:
    """How many seconds after this plane others may start and still share its time step."""
    if configured is None:
        telescope = reader.telescope_of(plane)
        configured = telescope.time_tolerance if telescope else 0.0
    return configured + SAME_TIME_SECONDS


def read_headers(path: Path, reader: ImageReader) -> tuple[list[Plane], list[Failure]]:
    """The planes of a file, each with a time, or why there are none."""
    try:
        planes = reader.planes(path)
    except UnreadableImage as error:
        return [], [Failure(str(path), None, str(error))]
    if any(plane.time is None for plane in planes):
        return [], [Failure(str(path), None, NO_TIME)]
    return planes, []


class Scan:
    def __init__(self, inputs: Iterable[Path | Image], reader: ImageReader, time_tolerance: float | None) -> None:
        self._headers = lru_cache(maxsize=16)(lambda url: read_headers(Path(url), reader))
        self._seen: list[_Seen] = []
        self._failures: list[Failure] = []
        for each in inputs:
            items: Iterable[Item]
            if isinstance(each, Image):
                items = [reader.adopt(each)]
            else:
                items, failures = read_headers(each, reader)
                self._failures += failures
            for item in items:
                plane = plane_of(item)
                if plane.time is None:
                    self._failures.append(Failure(plane.url, None, NO_TIME))
                    continue
                kept = item if isinstance(item, Image) or len(self._seen) < _HEADERS_KEPT else None
                tolerance = tolerance_of(plane, reader, time_tolerance)
                self._seen.append(_Seen(plane.time, plane.url, plane.index, tolerance, kept))
        self._seen.sort(key=lambda seen: seen[:3], reverse=True)

    def __len__(self) -> int:
        """The planes still to come."""
        return len(self._seen)

    def __iter__(self) -> Iterator[Arrival]:
        if self._failures:
            yield Arrival(failures=self._failures)
        while self._seen:
            arrival, first = Arrival(), self._seen[-1]
            while self._seen and (self._seen[-1].time - first.time).total_seconds() <= first.tolerance:
                self._add(self._seen.pop(), arrival)
            yield arrival

    def _add(self, seen: _Seen, arrival: Arrival) -> None:
        if seen.item is not None:
            arrival.items.append(seen.item)
            return
        planes, failures = self._headers(seen.url)
        if seen.number < len(planes) and planes[seen.number].time == seen.time:
            arrival.items.append(planes[seen.number])
        else:
            arrival.failures += failures or [Failure(seen.url, seen.number, "it changed during the run")]

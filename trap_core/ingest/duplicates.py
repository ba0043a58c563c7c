"""Recognising the same observation twice, in one time step or across runs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Generic, NamedTuple, Protocol, TypeVar

from trap_core import sky
from trap_core.config.text import storable
from trap_core.contracts import Plane
from trap_core.ingest.scan import SAME_TIME_SECONDS, Failure

SAME_TIME = timedelta(seconds=SAME_TIME_SECONDS)


class ArchivedPlane(NamedTuple):
    """The columns of ``images`` by which a plane is recognised."""

    url: str
    plane: int
    start_time: datetime
    freq: float | None
    bandwidth: float | None
    stokes: str
    ra: float
    decl: float
    field_id: int
    band_id: int
    checksum: int | None
    primary_beam_corrected: bool


class ReadPlane(Protocol):
    @property
    def plane(self) -> Plane: ...
    @property
    def checksum(self) -> int | None: ...


T = TypeVar("T")
P = TypeVar("P", bound=ReadPlane)


@dataclass
class Sorted(Generic[P]):
    #: What goes into the dataset, in order.
    admitted: list[P] = field(default_factory=list)
    #: Of those, each copy with the plane that is used instead.
    copies: dict[P, P] = field(default_factory=dict)
    held: list[Plane] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def same_channel(first: Plane | ArchivedPlane, second: Plane | ArchivedPlane) -> bool:
    """Equal centre and width, to the precision of a header."""
    close_centres = math.isclose(first.freq or 0, second.freq or 0, rel_tol=1e-8)
    return close_centres and math.isclose(first.bandwidth or 0, second.bandwidth or 0, rel_tol=1e-5)


class _ByChannel(Generic[T]):
    """Finds the few planes of about one frequency, so that a cube is not compared channel by channel."""

    def __init__(self) -> None:
        self._buckets: dict[tuple[str, int], list[T]] = defaultdict(list)

    def add(self, plane: Plane | ArchivedPlane, item: T) -> None:
        self._buckets[plane.stokes, self._bucket(plane)].append(item)

    def near(self, plane: Plane) -> list[T]:
        keys = ((plane.stokes, self._bucket(plane) + shift) for shift in (-1, 0, 1))
        return [item for key in keys for item in self._buckets.get(key, ())]

    @staticmethod
    def _bucket(plane: Plane | ArchivedPlane) -> int:
        return round(math.log(plane.freq or 1) * 1e7)


def _indexed(rows: Sequence[ArchivedPlane]) -> _ByChannel[ArchivedPlane]:
    index: _ByChannel[ArchivedPlane] = _ByChannel()
    for row in rows:
        index.add(row, row)
    return index


def already_held(planes: Sequence[Plane], archived: Sequence[ArchivedPlane]) -> list[bool]:
    """From headers alone. A moved plane with a coarse time has to be read, to compare its pixels."""
    rows = _indexed(archived)
    return [
        any(not plane.time_is_coarse or row.url == storable(plane.url) for row in _archived_twins(plane, rows))
        for plane in planes
    ]


def sort_copies(examined: Sequence[P], archived: Sequence[ArchivedPlane]) -> Sorted[P]:
    result: Sorted[P] = Sorted()
    originals: _ByChannel[P] = _ByChannel()
    index = _indexed(archived)
    admitted = set()
    for each in sorted(examined, key=lambda each: not each.plane.primary_beam_corrected):
        plane = each.plane
        rows = _archived_twins(plane, index)
        twin = next((other for other in originals.near(plane) if _same_observation(plane, other.plane)), None)
        if any(not _other_scan(each, row.checksum, row.primary_beam_corrected) for row in rows):
            result.held.append(plane)
        elif rows or (twin and _other_scan(each, twin.checksum, twin.plane.primary_beam_corrected)):
            other = twin.plane.url if twin else rows[0].url
            reason = f"its time does not tell it from {other}, whose pixels differ; supply image.time for each"
            result.failures.append(Failure(plane.url, plane.index, reason))
        else:
            admitted.add(each)
            if twin:
                result.copies[each] = twin
            else:
                originals.add(plane, each)
    result.admitted = [each for each in examined if each in admitted]
    return result


def _other_scan(examined: ReadPlane, checksum: int | None, corrected: bool) -> bool:
    comparable = None not in (examined.checksum, checksum) and examined.plane.primary_beam_corrected == corrected
    return comparable and examined.checksum != checksum


def _archived_twins(plane: Plane, rows: _ByChannel[ArchivedPlane]) -> list[ArchivedPlane]:
    twins = [
        row
        for row in rows.near(plane)
        if same_channel(row, plane)
        and _same_time_and_place(plane, row.start_time.replace(tzinfo=UTC), row.ra, row.decl)
    ]
    # Planes of one file are never copies of each other, even with no frequency to tell them apart.
    return [row for row in twins if row.url != storable(plane.url) or row.plane == plane.index]


def _same_observation(plane: Plane, other: Plane) -> bool:
    return (
        plane.url != other.url
        and other.time is not None
        and same_channel(plane, other)
        and _same_time_and_place(plane, other.time, *other.grid.centre)
    )


def _same_time_and_place(plane: Plane, time: datetime, ra: float, dec: float) -> bool:
    if plane.time is None or abs(plane.time - time) > SAME_TIME:
        return False
    # Two exports of one image may differ by a row or a column.
    two_pixels = 4 * plane.grid.radius / (plane.grid.shape[0] ** 2 + plane.grid.shape[1] ** 2) ** 0.5
    return bool(sky.separation(*plane.grid.centre, ra, dec) <= two_pixels)

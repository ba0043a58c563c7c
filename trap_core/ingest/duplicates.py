"""Which headers describe the same observation, in one time step or across runs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Generic, NamedTuple, TypeVar

from trap_core import sky
from trap_core.config.text import storable
from trap_core.contracts import Plane
from trap_core.ingest.scan import SAME_TIME_SECONDS, Item, plane_of

SAME_TIME = timedelta(seconds=SAME_TIME_SECONDS)
#: Durations that differ by this factor are of different images, such as a track and its first slice.
OTHER_DURATION = 1.25

T = TypeVar("T")


class ArchivedPlane(NamedTuple):
    """The columns of ``images`` by which a plane is recognised."""

    image_id: int
    step: int
    url: str
    plane: int
    start_time: datetime
    duration: float | None
    freq: float | None
    bandwidth: float | None
    stokes: str
    ra: float
    decl: float
    field_id: int
    band_id: int
    status: str
    duplicate_of: int | None
    checksum: int | None
    file_stamp: int | None
    primary_beam_corrected: bool
    beam_major: float | None
    beam_minor: float | None
    telescope: str | None

    def describes(self, plane: Plane) -> bool:
        """Whether it has the same header values, of those that do not decide which observation it is."""
        beam = (plane.beam.major, plane.beam.minor) if plane.beam else (None, None)
        own = self.beam_major, self.beam_minor, self.duration, self.bandwidth
        pairs = zip(own, (*beam, plane.duration, plane.bandwidth), strict=True)
        same_telescope = self.telescope == (plane.telescope and storable(plane.telescope))
        same_place = sky.separation(self.ra, self.decl, *plane.grid.centre) < 1e-7
        return (
            same_telescope
            and bool(same_place)
            and all(math.isclose(old or 0, new or 0, rel_tol=1e-6) for old, new in pairs)
        )

    def is_row_of(self, plane: Plane) -> bool:
        return (self.url, self.plane) == (storable(plane.url), plane.index)


def same_duration(first: Plane | ArchivedPlane, second: Plane | ArchivedPlane) -> bool:
    """One that is unknown may be any."""
    return (
        not (first.duration and second.duration)
        or 1 / OTHER_DURATION < first.duration / second.duration < OTHER_DURATION
    )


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


def archived_twins(planes: Sequence[Plane], archived: Sequence[ArchivedPlane]) -> list[list[ArchivedPlane]]:
    """For each plane, the archived ones of the same observation, oldest first."""
    index: _ByChannel[ArchivedPlane] = _ByChannel()
    for row in archived:
        index.add(row, row)
    return [sorted(row for row in index.near(plane) if _is_twin(plane, row)) if archived else [] for plane in planes]


def observations(items: Sequence[Item]) -> list[list[Item]]:
    """The items in groups that each claim to be one observation. Nearly all are of one."""
    groups: list[list[Item]] = []
    index: _ByChannel[list[Item]] = _ByChannel()
    for item in items:
        plane = plane_of(item)
        group = next((group for group in index.near(plane) if _same_observation(plane, plane_of(group[0]))), None)
        if group is None:
            groups.append(group := [])
            index.add(plane, group)
        group.append(item)
    return groups


def _is_twin(plane: Plane, row: ArchivedPlane) -> bool:
    # Planes of one file are never copies of each other, even with no frequency to tell them apart.
    is_own_file = row.url == storable(plane.url)
    return (
        (row.plane == plane.index if is_own_file else same_duration(row, plane))
        and same_channel(row, plane)
        and _same_time_and_place(plane, row.start_time.replace(tzinfo=UTC), row.ra, row.decl)
    )


def _same_observation(plane: Plane, other: Plane) -> bool:
    return (
        plane.url != other.url
        and other.time is not None
        and same_channel(plane, other)
        and same_duration(plane, other)
        and _same_time_and_place(plane, other.time, *other.grid.centre)
    )


def _same_time_and_place(plane: Plane, time: datetime, ra: float, dec: float) -> bool:
    if plane.time is None or abs(plane.time - time) > SAME_TIME:
        return False
    # Two exports of one image may differ by a row or a column.
    two_pixels = 4 * plane.grid.radius / (plane.grid.shape[0] ** 2 + plane.grid.shape[1] ** 2) ** 0.5
    return bool(sky.separation(*plane.grid.centre, ra, dec) <= two_pixels)

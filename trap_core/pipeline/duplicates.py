"""Recognising the same observation twice, in one time step or across runs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Generic, TypeVar

from sqlalchemy import func

from trap_core import sky
from trap_core.archive.batch import stored
from trap_core.archive.schema import images
from trap_core.archive.writer import AnyRow, Writer
from trap_core.contracts import Plane
from trap_core.execution.tasks import Examined
from trap_core.ingest.scan import SAME_TIME_SECONDS, Failure
from trap_core.pipeline.bands import same_channel

_SLACK = timedelta(seconds=SAME_TIME_SECONDS)
T = TypeVar("T")


@dataclass
class Sorted:
    #: What goes into the dataset, in order.
    admitted: list[Examined] = field(default_factory=list)
    #: Of those, each copy with the plane that is used instead.
    copies: dict[Examined, Examined] = field(default_factory=dict)
    held: list[Plane] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


class _ByChannel(Generic[T]):
    """Finds the few planes of about one frequency, so that a cube is not compared channel by channel."""

    def __init__(self) -> None:
        self._buckets: dict[tuple[str, int], list[T]] = defaultdict(list)

    def add(self, plane: Plane | AnyRow, item: T) -> None:
        self._buckets[plane.stokes, self._bucket(plane)].append(item)

    def near(self, plane: Plane) -> list[T]:
        keys = ((plane.stokes, self._bucket(plane) + shift) for shift in (-1, 0, 1))
        return [item for key in keys for item in self._buckets.get(key, ())]

    @staticmethod
    def _bucket(plane: Plane | AnyRow) -> int:
        return round(math.log(plane.freq or 1) * 1e7)


def _indexed(rows: Sequence[AnyRow]) -> _ByChannel[AnyRow]:
    index: _ByChannel[AnyRow] = _ByChannel()
    for row in rows:
        index.add(row, row)
    return index


class Duplicates:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        latest: datetime | None = writer.fetch(writer.select(images, func.max(images.c.start_time)))[0][0]
        #: The latest start of any image in the dataset.
        self.latest = latest and latest.replace(tzinfo=UTC)

    def simultaneous(self, planes: Sequence[Plane]) -> Sequence[AnyRow]:
        """The archived images that started while these planes did."""
        times = [plane.time for plane in planes if plane.time]
        if not times or self.latest is None or min(times) - _SLACK > self.latest:
            return []
        during = images.c.start_time.between(stored(min(times) - _SLACK), stored(max(times) + _SLACK))
        return self._writer.fetch(self._writer.select(images).where(during))

    def already_held(self, planes: list[Plane]) -> list[bool]:
        """From headers alone. A moved plane with a coarse time has to be read, to compare its pixels."""
        rows = _indexed(self.simultaneous(planes))
        return [
            any(not plane.time_is_coarse or row.url == stored(plane.url) for row in _archived_twins(plane, rows))
            for plane in planes
        ]

    def sort(self, examined: Sequence[Examined], archived: Sequence[AnyRow]) -> Sorted:
        result = Sorted()
        originals: _ByChannel[Examined] = _ByChannel()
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


def _other_scan(examined: Examined, checksum: int | None, corrected: bool) -> bool:
    comparable = None not in (examined.checksum, checksum) and examined.plane.primary_beam_corrected == corrected
    return comparable and examined.checksum != checksum


def _archived_twins(plane: Plane, rows: _ByChannel[AnyRow]) -> list[AnyRow]:
    twins = [
        row
        for row in rows.near(plane)
        if same_channel(row, plane)
        and _same_time_and_place(plane, row.start_time.replace(tzinfo=UTC), row.ra, row.decl)
    ]
    # Planes of one file are never copies of each other, even with no frequency to tell them apart.
    return [row for row in twins if row.url != stored(plane.url) or row.plane == plane.index]


def _same_observation(plane: Plane, other: Plane) -> bool:
    return (
        plane.url != other.url
        and other.time is not None
        and same_channel(plane, other)
        and _same_time_and_place(plane, other.time, *other.grid.centre)
    )


def _same_time_and_place(plane: Plane, time: datetime, ra: float, dec: float) -> bool:
    if plane.time is None or abs(plane.time - time) > _SLACK:
        return False
    # Two exports of one image may differ by a row or a column.
    two_pixels = 4 * plane.grid.radius / (plane.grid.shape[0] ** 2 + plane.grid.shape[1] ** 2) ** 0.5
    return bool(sky.separation(*plane.grid.centre, ra, dec) <= two_pixels)

"""The recent images of each pointing and band, and the checks against them."""

import math
from collections import OrderedDict, deque
from collections.abc import Sequence
from datetime import UTC
from typing import NamedTuple

from trap_core.archive.schema import images
from trap_core.archive.writer import Writer
from trap_core.contracts import ImageSummary, SeriesCheck
from trap_core.pipeline.records import Entry
from trap_core.registry.failures import reporting_failure

_SERIES_KEPT = 256


class Remembered(NamedTuple):
    summary: ImageSummary
    flux_scatter: float


class History:
    def __init__(self, writer: Writer, length: int, checks: Sequence[SeriesCheck]) -> None:
        self._writer = writer
        self._length = length
        self._checks = checks
        self._series: OrderedDict[tuple[int, int, str], deque[Remembered]] = OrderedDict()

    def check(self, entry: Entry) -> None:
        earlier = [each.summary for each in self.before(entry)]
        for check in self._checks:
            with reporting_failure("quality check", check.name):
                if verdict := check.check(_summary(entry), earlier):
                    entry.verdicts[check.name] = verdict

    def before(self, entry: Entry) -> deque[Remembered]:
        """From earlier time steps, oldest first."""
        key = entry.field_id, entry.band_id, entry.plane.stokes
        if key not in self._series:
            self._series[key] = self._load(*key)
        self._series.move_to_end(key)
        return self._series[key]

    def remember(self, entries: Sequence[Entry]) -> None:
        """Call once per step, before its commit."""
        for entry in entries:
            if entry.duplicate_of is None and math.isfinite(entry.examined.rms):
                self.before(entry).append(Remembered(_summary(entry), entry.calibration.flux_scatter))
        while len(self._series) > max(_SERIES_KEPT, len(entries)):
            self._series.popitem(last=False)

    def _load(self, field_id: int, band_id: int, stokes: str) -> deque[Remembered]:
        column = images.c
        query = (
            self._writer.select(images)
            .where(column.field_id == field_id, column.band_id == band_id, column.stokes == stokes)
            .where(column.duplicate_of.is_(None), column.rms.is_not(None))
            .order_by(column.image_id.desc())
            .limit(self._length)
        )
        series: deque[Remembered] = deque(maxlen=self._length)
        for row in self._writer.fetch(query):
            time, rejected = row.start_time.replace(tzinfo=UTC), row.status == "rejected"
            summary = ImageSummary(time, row.duration, row.bandwidth, row.telescope, row.rms, rejected)
            series.appendleft(Remembered(summary, math.nan if row.flux_scatter is None else row.flux_scatter))
        return series


def _summary(entry: Entry) -> ImageSummary:
    plane = entry.plane
    assert plane.time
    rms = entry.examined.rms
    return ImageSummary(plane.time, plane.duration, plane.bandwidth, plane.telescope, rms, not entry.processed)

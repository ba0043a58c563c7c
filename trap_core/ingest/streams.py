"""Read live streams, each in a thread, into time steps, in bounded memory."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from threading import Event, Lock, Thread
from typing import Self

from trap_core.config import Config
from trap_core.contracts import DroppedFrame, Image, ImageStream
from trap_core.errors import PluginError, UnreadableImage, one_line
from trap_core.ingest.gather import Gatherer, Waiting, is_after
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.scan import NO_TIME, Arrival, Failure, plane_of, tolerance_of

_log = logging.getLogger(__name__)
#: Frames cannot be read again, so after a stop those that have come get this long to be processed.
_GRACE_SECONDS = 10.0
_JOIN_SECONDS = 5.0
_HEADER_BYTES = 2**14
#: While the writer is stalled, further losses are only counted.
_FAILURES_KEPT = 100_000


@dataclass
class _Band:
    stream: ImageStream
    #: The time of its latest frame.
    reached: datetime | None = None
    #: A time step has waited for it in vain, so no other does until it is heard again.
    silent: bool = False
    ended: bool = False


class Streams:
    """Reads while its ``with`` block is open. Iteration ends when the streams do, or soon after ``stop``."""

    def __init__(self, streams: Sequence[ImageStream], reader: ImageReader, config: Config, stop: Event) -> None:
        self._bands = [_Band(stream) for stream in streams]
        self._reader, self._config, self._stop = reader, config, stop
        self._closing = Event()
        self._threads = [Thread(target=self._read, args=[band], daemon=True) for band in self._bands]
        self._lock = Lock()
        self._gatherer = Gatherer()
        self._bytes = 0
        self._failures: list[Failure] = []
        self._uncounted = 0
        self._crash: PluginError | None = None

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._close()
        if self._crash and kind is None:
            raise self._crash

    def __iter__(self) -> Iterator[Arrival | None]:
        while not (self._stop.is_set() or all(band.ended for band in self._bands)):
            yield self._take(self._is_complete())
        self._close()
        deadline = math.inf
        while self._gatherer and time.monotonic() < deadline:
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + _GRACE_SECONDS)
            yield self._take(True)
        with self._lock:
            while self._gatherer:
                self._drop("it was dropped because the run was stopped before its turn")
        yield self._take(False)

    def _close(self) -> None:
        self._closing.set()
        deadline = time.monotonic() + _JOIN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _read(self, band: _Band) -> None:
        try:
            for frame in band.stream.frames(self._closing):
                self._receive(frame, band)
                if self._closing.is_set():
                    break
        except Exception as error:
            message = f"The stream {band.stream.name} crashed ({one_line(error)})"
            _log.warning(f"{message}; any others go on.")
            self._crash = PluginError(f"{message}; update its plugin.")
        finally:
            band.ended = True

    def _receive(self, frame: Image | DroppedFrame, band: _Band) -> None:
        if isinstance(frame, DroppedFrame):
            with self._lock:
                return self._record(Failure(frame.url, None, frame.reason))
        try:
            image = self._reader.adopt(frame)
            if (start := image.plane.time) is None:
                raise UnreadableImage(NO_TIME)
            tolerance = tolerance_of(image.plane, self._reader, self._config.time_tolerance)
        except UnreadableImage as error:
            with self._lock:
                return self._record(Failure(frame.plane.url, frame.plane.index, str(error)))
        with self._lock:
            band.silent, band.reached = False, start
            waiting = Waiting(start, tolerance, band.stream.name, image.plane.index, time.monotonic(), image)
            self._gatherer.add(waiting)
            self._bytes += _size(waiting)
            # The last time step stays even if it is too large, or nothing would ever be processed.
            while self._bytes > self._config.watch.buffer_mb * 2**20 and self._has_later_step():
                self._drop("it was dropped because the pipeline fell behind the stream by watch.buffer_mb")
        return None

    def _has_later_step(self) -> bool:
        return len(self._gatherer.earliest()) < len(self._gatherer)

    def _is_complete(self) -> bool:
        settings = self._config.watch
        with self._lock:
            step = self._gatherer.earliest()
            if not step or len(step) >= (settings.expected_images or math.inf):
                return bool(step)
            # A stream keeps the order of time, so one that has gone past the step has no more for it.
            in_step = {each.origin for each in step}
            awaited = [
                band
                for band in self._bands
                if not (band.ended or band.silent or (band.reached and is_after(band.reached, step[0])))
                and (settings.expected_images or band.stream.name not in in_step)
            ]
            is_overdue = time.monotonic() - max(each.arrived for each in step) >= settings.quiet_seconds
            # Waiting on would only get the other bands' frames dropped.
            is_pressed = self._bytes > settings.buffer_mb * 2**20 / 2 and self._has_later_step()
            if is_overdue or is_pressed:
                for band in awaited:
                    band.silent = band.stream.name not in in_step
            return not awaited or is_overdue or is_pressed

    def _take(self, with_step: bool) -> Arrival | None:
        with self._lock:
            arrival = Arrival(failures=self._failures)
            if self._uncounted:
                reason = f"{self._uncounted} more frames were lost while the pipeline was stalled"
                arrival.failures.append(Failure(f"streams:{datetime.now(UTC).isoformat()}", None, reason))
            self._failures, self._uncounted = [], 0
            if with_step:
                arrival.items = [each.item for each in self._take_earliest() if each.item]
        return arrival if arrival.items or arrival.failures else None

    def _take_earliest(self) -> list[Waiting]:
        step = self._gatherer.take_earliest()
        self._bytes -= sum(map(_size, step))
        return step

    def _drop(self, reason: str) -> None:
        for plane in [plane_of(each.item) for each in self._take_earliest() if each.item]:
            self._record(Failure(plane.url, plane.index, reason))

    def _record(self, failure: Failure) -> None:
        if len(self._failures) < _FAILURES_KEPT:
            self._failures.append(failure)
        else:
            self._uncounted += 1


def _size(waiting: Waiting) -> int:
    return _HEADER_BYTES + (waiting.item.pixels.nbytes if isinstance(waiting.item, Image) else 0)

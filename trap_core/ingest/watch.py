"""Follow folders and globs: wait until each file is whole, and each time step complete."""

import os
import time
from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from threading import Event

from trap_core.config import Config
from trap_core.ingest.gather import Gatherer, Waiting
from trap_core.ingest.listing import Listing, last_change, signature
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.scan import Arrival, Failure, read_headers, tolerance_of

_POLL_SECONDS = 0.05
#: Listing a huge folder takes at most this share of the time.
_LISTING_SHARE = 0.1
#: How many of the latest files, and how many of the unused ones in turn, each poll looks at again.
_REVISITS = 16
#: A file that never stops changing holds up the time steps for no longer than this.
_PATIENCE_SECONDS = 600.0
_HEADERS_KEPT = 1000
_TAIL_BYTES = 8192


@dataclass
class _Growing:
    """An image that may still be being written. Times are by the monotonic clock."""

    signature: int | None
    appeared: float
    changed: float
    #: It was not whole after ``settle_seconds``, or there is no telling, so it must be quiet for longer.
    doubtful: bool = False


class Watch:
    def __init__(
        self, patterns: Sequence[str], reader: ImageReader, config: Config, stop: Event, recursive: bool = False
    ) -> None:
        self._listing = Listing(patterns, reader, recursive)
        self._reader, self._config, self._stop = reader, config, stop
        self._growing: dict[str, _Growing] = {}
        self._gatherer = Gatherer()
        #: The signatures of the files that have planes in the gatherer.
        self._gathered: dict[str, int | None] = {}
        #: Those of the files that were handed on last, which an imager may overwrite.
        self._latest: OrderedDict[str, int | None] = OrderedDict()
        #: Those of the files that were unreadable or no image, with whether they are images.
        self._unused: OrderedDict[str, tuple[int | None, bool]] = OrderedDict()
        self._failures = Counter[str]()
        self._retried: set[str] = set()
        self._began = self._polled = self._next_poll = time.monotonic()

    def __iter__(self) -> Iterator[Arrival | None]:
        while True:
            failures = self._poll() if time.monotonic() >= self._next_poll else []
            yield Arrival(failures=failures) if failures else self._close_step()

    def take_note(self, failed: Iterable[Failure], used_urls: Iterable[str]) -> int:
        """Have the files that failed tried again when they change. Gives how many earlier failures are superseded."""
        failures = Counter(failure.url for failure in set(failed))
        for url in failures:
            if url not in self._unused and url not in self._growing and url not in self._gathered:
                self._unused[url] = self._latest.pop(url, None) or signature(url, True), True
        urls = {*failures, *used_urls}
        superseded = sum(self._failures.pop(url, 0) for url in urls & self._retried)
        self._retried -= urls
        self._failures.update(failures)
        return superseded

    def _poll(self) -> list[Failure]:
        now, is_first = time.monotonic(), self._polled == self._began
        new = self._listing.new_paths()
        self._next_poll = now + max(_POLL_SECONDS, (time.monotonic() - now) / _LISTING_SHARE)
        for path in [*new, *self._changed()]:
            self._notice(path)
            if is_first and (file := self._growing.get(path)):
                file.changed -= max(time.time() - last_change(path), 0)
        failures = []
        for path, file in list(self._growing.items()):
            if not self._stop.is_set():
                failures += self._try(path, file)
        self._polled = now
        return failures

    def _changed(self) -> list[str]:
        changed = [path for path, known in self._latest.items() if signature(path, True) != known]
        for path, (known, is_image) in list(islice(self._unused.items(), _REVISITS)):
            self._unused.move_to_end(path)
            changed += [path] * (signature(path, is_image) != known)
        return changed

    def _notice(self, path: str) -> None:
        self._unused.pop(path, None)
        if path in self._failures:
            self._retried.add(path)
        if self._gathered.pop(path, None) or self._latest.pop(path, None):
            self._gatherer.discard(lambda each: each.origin == path)
        shallow = signature(path, False)
        if shallow is not None and self._listing.is_image(path):
            # It may have come at any time since the last look.
            self._growing[path] = _Growing(signature(path, True), self._polled, time.monotonic())
        # A link may come before its target.
        elif os.path.lexists(path):
            self._unused[path] = shallow, False

    def _try(self, path: str, file: _Growing) -> list[Failure]:
        settings, now, current = self._config.watch, time.monotonic(), signature(path, True)
        if current is None:
            del self._growing[path]
            return []
        if current != file.signature:
            file.signature, file.changed, file.doubtful = current, now, False
            return []
        is_quiet = now - file.changed >= settings.quiet_seconds
        if now - file.changed < settings.settle_seconds or (file.doubtful and not is_quiet):
            return []
        if not self._listing.is_image(path):
            del self._growing[path]
            return []
        file.doubtful = True
        planes, failures = read_headers(Path(path), self._reader) if is_quiet or _ends_in_data(path) else ([], [])
        if not (planes or is_quiet):
            return []
        del self._growing[path]
        if (is_by_product := self._listing.is_by_product(path)) or failures:
            self._unused[path] = current, True
            return [] if is_by_product else failures
        self._gathered[path] = current
        for plane in planes:
            assert plane.time
            tolerance = tolerance_of(plane, self._reader, self._config.time_tolerance)
            kept = plane if len(self._gatherer) < _HEADERS_KEPT else None
            self._gatherer.add(Waiting(plane.time, tolerance, path, plane.index, file.changed, kept))
        return []

    def _close_step(self) -> Arrival | None:
        step = self._gatherer.earliest()
        if not step or self._stop.is_set() or not self._is_complete(step):
            return None
        known = {each.origin: self._gathered.get(each.origin) or self._latest.get(each.origin) for each in step}
        if changed := [path for path in known.keys() & self._gathered.keys() if signature(path, True) != known[path]]:
            for path in changed:
                self._notice(path)
            return None
        for path in known:
            self._latest[path] = self._gathered.pop(path, known[path])
        while len(self._latest) > _REVISITS:
            self._latest.popitem(last=False)
        return self._arrival(self._gatherer.take_earliest())

    def _is_complete(self, step: list[Waiting]) -> bool:
        settings = self._config.watch
        has_all = settings.expected_images is not None and len(step) >= settings.expected_images
        due = max(max(each.arrived for each in step) + (0 if has_all else settings.quiet_seconds), self._began)
        # A file that is being written may be of this step or an earlier one. Those that came after it was due
        # do not count, or a steady flow of files would hold it for ever.
        return due <= self._polled and not any(
            self._polled - _PATIENCE_SECONDS < file.appeared <= due for file in self._growing.values()
        )

    def _arrival(self, step: list[Waiting]) -> Arrival:
        arrival, headers = Arrival(), cache(lambda path: read_headers(Path(path), self._reader)[0])
        for each in step:
            planes = [] if each.item else headers(each.origin)
            same = (plane for plane in planes if (plane.index, plane.time) == (each.index, each.time))
            if item := each.item or next(same, None):
                arrival.items.append(item)
            else:
                arrival.failures.append(Failure(each.origin, each.index, "it changed during the run"))
        return arrival


def _ends_in_data(path: str) -> bool:
    """Some writers make a file at its full size and then fill it. Of a folder, there is no telling."""
    try:
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            file.seek(max(Path(path).stat().st_size - _TAIL_BYTES, 0))
            return any(file.read())
    except OSError:
        return False

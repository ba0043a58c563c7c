"""Carry alerts from the outbox to each sink, beside the pipeline and never in its way."""

import logging
import math
import time
from collections.abc import Sequence
from threading import Event, Thread

from trap_core.alerts.outbox import Outbox, Parcel
from trap_core.contracts import AlertSink
from trap_core.errors import one_line

_log = logging.getLogger(__name__)
_FIRST_DELAY_SECONDS = 0.5
_LONGEST_DELAY_SECONDS = 60.0
#: A new alert cuts the back-off short, but not below this.
_URGENT_DELAY_SECONDS = 4.0
#: Another process may release held alerts.
_POLL_SECONDS = 30.0
#: However short ``alerts.flush_seconds`` is, a delivery that is under way gets this long to end.
_PATIENCE_SECONDS = 60.0
#: After so many time steps have failed in a row, the fault is taken to be the sink's and not theirs.
_FAILURES_IN_A_ROW = 2


class SinkThread(Thread):
    """Serves one sink, oldest alerts first, with exponential back-off."""

    def __init__(self, sink: AlertSink, outbox: Outbox) -> None:
        super().__init__(name=f"trap-sink-{sink.name}", daemon=True)
        self.sink = sink
        self._outbox = outbox
        self._wake = Event()
        self._closing = Event()
        self._deadline = math.inf
        #: Delivered, but the database has yet to be told.
        self._unrecorded: Parcel | None = None
        self.last_progress = 0.0
        #: Why the latest round left alerts waiting.
        self.trouble: str | None = None

    def notify(self) -> None:
        self._wake.set()

    def close(self, retry_seconds: float) -> None:
        self._deadline = time.monotonic() + retry_seconds
        self._closing.set()
        self._wake.set()

    def run(self) -> None:
        delay = _FIRST_DELAY_SECONDS
        while not self._closing.is_set():
            if self._deliver_all():
                delay = _FIRST_DELAY_SECONDS
                self._wake.wait(_POLL_SECONDS)
            else:
                self._closing.wait(min(delay, _URGENT_DELAY_SECONDS))
                self._wake.wait(max(delay - _URGENT_DELAY_SECONDS, 0))
                delay = min(2 * delay, _LONGEST_DELAY_SECONDS)
            self._wake.clear()
        delay = _FIRST_DELAY_SECONDS
        while not self._deliver_all() and (left := self._deadline - time.monotonic()) > 0:
            time.sleep(min(delay, left))
            delay = min(2 * delay, _URGENT_DELAY_SECONDS)

    def _deliver_all(self) -> bool:
        try:
            trouble = self._round()
        except Exception as error:
            trouble = one_line(error)
        if trouble and trouble != self.trouble:
            _log.warning(f"Alerts for {self.sink.name} wait in the outbox: {trouble}")
        elif self.trouble and not trouble:
            _log.info(f"The alerts that waited for {self.sink.name} are delivered.")
        self.trouble = trouble
        return trouble is None

    def _round(self) -> str | None:
        """Gives the first failure. Alerts that a sink will never take must not hold up the later ones."""
        self._record_delivery()
        failed: dict[int, str] = {}
        in_a_row = 0
        while in_a_row < _FAILURES_IN_A_ROW and (parcel := self._outbox.next_parcel(self.sink.name, failed)):
            if parcel.key < 0 and not self.sink.takes_retractions:
                self._outbox.give_up(parcel, "the sink takes no retractions")
                retracted = parcel.alerts()[0].previous_id
                _log.warning(f"The sink {self.sink.name} takes no retractions; tell its readers about {retracted}.")
                continue
            try:
                self.sink.deliver(parcel.alerts(), parcel.notes)
            except Exception as error:
                failed[parcel.key] = one_line(error) or type(error).__name__
                self._outbox.record_attempt(parcel, failed[parcel.key])
                in_a_row += 1
            else:
                self._unrecorded, self.last_progress, in_a_row = parcel, time.monotonic(), 0
                self._record_delivery()
        return next(iter(failed.values()), None)

    def _record_delivery(self) -> None:
        if self._unrecorded:
            self._outbox.record_attempt(self._unrecorded, None)
            self._unrecorded = None


class AlertDispatcher:
    """They start at once on whatever an earlier run left."""

    def __init__(self, sinks: Sequence[AlertSink], outbox: Outbox) -> None:
        self._threads = [SinkThread(sink, outbox) for sink in sinks]
        for thread in self._threads:
            thread.start()

    def notify(self) -> None:
        for thread in self._threads:
            thread.notify()

    def close(self, retry_seconds: float) -> dict[str, str]:
        """Deliver what can be delivered. Gives, for each sink that still has alerts waiting, the cause."""
        for thread in self._threads:
            thread.close(retry_seconds)
        end = time.monotonic() + retry_seconds
        for thread in self._threads:
            while thread.is_alive() and time.monotonic() < max(end, thread.last_progress) + _PATIENCE_SECONDS:
                thread.join(0.2)
        causes = {each.sink.name: "it does not answer" if each.is_alive() else each.trouble for each in self._threads}
        return {name: cause for name, cause in causes.items() if cause}

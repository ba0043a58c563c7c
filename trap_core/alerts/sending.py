"""Delivering what waits in the outbox, outside a run."""

import logging
from collections.abc import Sequence

from trap_core.alerts.delivery import AlertDispatcher
from trap_core.alerts.outbox import Outbox
from trap_core.contracts import AlertSink
from trap_core.errors import plural

_log = logging.getLogger(__name__)


def send_waiting(outbox: Outbox, sinks: Sequence[AlertSink], retry_seconds: float = 0) -> dict[str, str]:
    """Gives, for each sink whose alerts still wait, how many they are and why."""
    before, delivered = outbox.counts("pending"), outbox.counts("delivered")
    causes = AlertDispatcher(sinks, outbox).close(retry_seconds)
    for sink, count in sorted(outbox.counts("delivered").items()):
        if count > delivered.get(sink, 0):
            _log.info(f"Delivered {plural(count - delivered.get(sink, 0), 'alert')} to {sink}.")
    if not before:
        _log.info("No alerts wait.")
    if held := outbox.counts("held"):
        _log.info(f"Held back: {plural(max(held.values()), 'alert')}; release with `alerts send --held`.")
    causes = {sink.name: causes.get(sink.name, "try again.") for sink in sinks}
    absent = "it is not enabled; name and set it up as in the run, and give `alerts send`."
    waiting = outbox.counts("pending")
    return {sink: f"{plural(count, 'alert')} to {sink}: {causes.get(sink, absent)}" for sink, count in waiting.items()}

"""The sink. Sending an alert again is harmless: a file is replaced, and a broker knows the packet."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from trap_core.contracts import Alert, AlertSink
from trap_core.errors import DeliveryError
from trap_voevent.packet import compose, ivorn_of
from trap_voevent.settings import VOEventSettings
from trap_voevent.transport import Broker, Refused


class VOEventSink(AlertSink):
    name = "voevent"
    takes_retractions = True

    def __init__(self, settings: VOEventSettings) -> None:
        self._settings = settings
        self._broker = Broker(settings.host, settings.port, settings.timeout_seconds) if settings.host else None

    def accepts(self, alert: Alert) -> bool:
        return self._settings.accepts(alert)

    def note(self, alert: Alert) -> dict[str, Any]:
        return {"role": self._settings.role}

    def send(self, alerts: Sequence[Alert]) -> None:
        self.deliver(alerts, [{} for _ in alerts])

    def deliver(self, alerts: Sequence[Alert], notes: Sequence[dict[str, Any]]) -> None:
        packets = {alert.alert_id: self._packet(alert, note) for alert, note in zip(alerts, notes, strict=True)}
        failures: list[DeliveryError] = []
        if folder := self._settings.folder:
            try:
                for alert_id, packet in packets.items():
                    _write(folder / f"{alert_id}.xml", packet)
            except OSError as error:
                failures.append(DeliveryError(f"Cannot write in {folder}: {error.strerror}; check voevent.folder."))
        if self._broker:
            for alert_id, packet in packets.items():
                try:
                    self._broker.submit(packet, ivorn_of(alert_id, self._settings))
                except Refused as error:
                    failures.append(error)
        if failures:
            raise failures[0]

    def _packet(self, alert: Alert, note: dict[str, Any]) -> bytes:
        """An alert that was raised or is sent as a test is a test. A retraction has the role of its alert."""
        original, role = note.get("retracts", {}), self._settings.role
        note["role"] = original.get("role") or ("test" if role == "test" else note.get("role", role))
        note["author"] = self._settings.ivorn
        cited = f"{original['author']}#{alert.previous_id}" if "author" in original else None
        return compose(alert, self._settings.model_copy(update={"role": note["role"]}), cited)

    def check(self) -> str:
        reached = []
        if folder := self._settings.folder:
            existing = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
            if not (existing.is_dir() and os.access(existing, os.W_OK)):
                raise DeliveryError(f"Cannot write in {folder}; check voevent.folder.")
            reached.append(f"{folder} can be written")
        if self._broker:
            self._broker.reach()
            reached.append(f"{self._broker} takes connections")
        return f"{' and '.join(reached)}; the role is {self._settings.role}"


def _write(path: Path, packet: bytes) -> None:
    """Whoever follows the folder never sees half a packet."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.stem}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            file.write(packet)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

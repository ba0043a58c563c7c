"""A sink that appends each alert to a file, as one JSON object a line."""

import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from pydantic import TypeAdapter

from trap_core import hookimpl
from trap_core.config import Config, Settings, SinkSettings
from trap_core.contracts import Alert, AlertSink
from trap_core.errors import DeliveryError


class JsonlSettings(SinkSettings):
    """Alerts in a JSON Lines file."""

    path: Path | None = None
    """Write every alert there, one JSON object a line."""


class JsonlSink(AlertSink):
    name = "jsonl"
    takes_retractions = True

    def __init__(self, path: Path, settings: JsonlSettings) -> None:
        self._path = path
        self._settings = settings
        self._encoder = TypeAdapter(Alert)

    def accepts(self, alert: Alert) -> bool:
        return self._settings.accepts(alert)

    def send(self, alerts: Sequence[Alert]) -> None:
        # In ASCII, no character of a name can be taken for the end of a line.
        lines = "".join(json.dumps(json.loads(self._encoder.dump_json(alert))) + "\n" for alert in alerts)
        try:
            with self._path.open("ab") as file:
                is_regular = self._path.is_file()
                # A killed run may have left half a line, which must not spoil this one.
                file.write((b"\n" if is_regular and _ends_within_a_line(self._path) else b"") + lines.encode())
                file.flush()
                if is_regular:
                    os.fsync(file.fileno())
        except OSError as error:
            raise DeliveryError(f"Cannot write {self._path}: {error.strerror}; check jsonl.path.") from error

    def check(self) -> str:
        target = self._path if self._path.exists() else self._path.parent
        if self._path.is_dir() or not self._path.parent.is_dir() or not os.access(target, os.W_OK):
            raise DeliveryError(f"Cannot write {self._path}; check jsonl.path.")
        return f"{self._path} can be written"


def _ends_within_a_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 1, 0))
        return file.read(1) not in (b"", b"\n")


@hookimpl
def trap_settings() -> type[Settings]:
    return JsonlSettings


@hookimpl
def trap_alert_sinks(config: Config) -> Iterator[AlertSink]:
    settings = config.of(JsonlSettings)
    if settings.path is not None:
        yield JsonlSink(settings.path, settings)

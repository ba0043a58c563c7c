"""A sink that writes one line per alert to the log."""

import logging
from collections.abc import Iterator, Sequence

from trap_core import hookimpl
from trap_core.config import Config, Settings, SinkSettings
from trap_core.contracts import Alert, AlertSink

_log = logging.getLogger(__name__)


class LogSettings(SinkSettings):
    """Alerts on standard error."""


class LogSink(AlertSink):
    name = "log"
    takes_retractions = True

    def __init__(self, settings: LogSettings) -> None:
        self._settings = settings

    def accepts(self, alert: Alert) -> bool:
        return self._settings.accepts(alert)

    def send(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            named = f" ({alert.name!r})" if alert.name else ""
            heading = f"Retraction of {alert.previous_id}" if alert.retraction else "Alert"
            _log.info(
                f"{heading}: {alert.kind} source {alert.source_id}{named} at {alert.ra:.5f} {alert.dec:+.5f}, "
                f"{alert.peak_flux:.3g} Jy/beam, {alert.significance:.1f}σ, on {alert.time:%Y-%m-%d %H:%M:%S}"
            )


@hookimpl
def trap_settings() -> type[Settings]:
    return LogSettings


@hookimpl
def trap_alert_sinks(config: Config) -> Iterator[AlertSink]:
    yield LogSink(config.of(LogSettings))

"""Alerts as JSON messages on a Kafka topic."""

from collections.abc import Iterator

from trap_core import hookimpl
from trap_core.config import Config, Settings
from trap_core.contracts import AlertSink
from trap_core.errors import ConfigError
from trap_kafka.settings import KafkaSettings


@hookimpl
def trap_settings() -> type[Settings]:
    return KafkaSettings


@hookimpl
def trap_alert_sinks(config: Config) -> Iterator[AlertSink]:
    from trap_kafka.sink import KafkaSink

    settings = config.of(KafkaSettings)
    if missing := [f"kafka.{key}" for key in ("servers", "topic") if not getattr(settings, key)]:
        raise ConfigError(f"The kafka plugin cannot send yet; set {' and '.join(missing)}.")
    yield KafkaSink(settings)

"""The ``[kafka]`` table."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field, field_validator

from trap_core.config import Secret, SinkSettings

#: The sink sets these, and the outbox can be trusted only if they stay so.
_RESERVED = {
    **dict.fromkeys(("bootstrap.servers", "metadata.broker.list"), "use kafka.servers"),
    **dict.fromkeys(("message.timeout.ms", "delivery.timeout.ms"), "use kafka.timeout_seconds"),
    **dict.fromkeys(
        ("acks", "request.required.acks", "delivery.report.only.error", "transactional.id", "test.mock.num.brokers"),
        "an alert counts as delivered only when every replica has it",
    ),
}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads ``sasl.password`` without quotes as a table within a table."""
    for name, value in table.items():
        if isinstance(value, Mapping) and set(value) != {"env"}:
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, str(value).lower() if isinstance(value, bool | float) else value


class KafkaSettings(SinkSettings):
    """Alerts on a Kafka topic. `servers` and `topic` are required."""

    servers: tuple[str, ...] = ()
    """The brokers to ask first, each as `host:port`."""
    topic: str | None = Field(default=None, pattern=r"^[A-Za-z0-9._-]{1,249}$", coerce_numbers_to_str=True)
    """The topic that takes the alerts."""
    timeout_seconds: float = Field(default=15, ge=0.1, le=3600)
    """How many seconds to wait for the brokers to confirm."""
    client: dict[str, Secret] = Field(default_factory=dict)
    """Options of the client, librdkafka, such as `security.protocol`. Each may be `{ env = "NAME" }`; none is shown."""

    @field_validator("client", mode="before")
    @classmethod
    def _flat_and_safe(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        options = dict(_flattened(table))
        for name in options:
            if reason := _RESERVED.get(name.removeprefix("topic.")):
                raise ValueError(f"{name} cannot be set; {reason}")
        return options

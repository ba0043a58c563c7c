"""The sink. An alert is delivered once the brokers confirm it; one that is sent again has the same ``alert_id``."""

import logging
from collections.abc import Sequence
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer
from pydantic import TypeAdapter

from trap_core.contracts import Alert, AlertSink
from trap_core.errors import DeliveryError
from trap_kafka.settings import KafkaSettings

#: Left to itself, the client prints every failed connection. The outbox tells the cause once.
_client_log = logging.getLogger("librdkafka")
_client_log.addHandler(logging.NullHandler())
_client_log.propagate = False
_SECRET_WORDS = ("password", "secret", "key", "token", "config", "credential")


class KafkaSink(AlertSink):
    name = "kafka"
    takes_retractions = True

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._servers = ",".join(settings.servers)
        self._encoder = TypeAdapter(Alert)

    def accepts(self, alert: Alert) -> bool:
        return self._settings.accepts(alert)

    def send(self, alerts: Sequence[Alert]) -> None:
        self.deliver(alerts, [{} for _ in alerts])

    def deliver(self, alerts: Sequence[Alert], notes: Sequence[dict[str, Any]]) -> None:
        """The note of a confirmed alert has its topic, so that it is not sent again and its retraction follows it."""
        causes: list[KafkaError] = []
        failures: list[KafkaError] = []
        producer = self._producer(causes)

        def publish(alert: Alert, note: dict[str, Any]) -> None:
            topic = note.get("retracts", {}).get("topic") or str(self._settings.topic)
            producer.produce(
                topic,
                self._encoder.dump_json(alert),
                # One key for each source keeps its messages in one partition, and so in order.
                f"{alert.dataset}/{alert.source_id}".encode(),
                headers={"content-type": "application/json", "alert_id": alert.alert_id},
                on_delivery=lambda error, _: failures.append(error) if error else note.update(topic=topic),
            )

        try:
            for alert, note in zip(alerts, notes, strict=True):
                if "topic" not in note:
                    publish(alert, note)
        except KafkaException as error:
            failures.append(error.args[0])
        producer.flush(self._settings.timeout_seconds)
        # What is left stays in the outbox, and must not go out behind its back.
        producer.purge()
        producer.poll(0)
        if not all("topic" in note for note in notes):
            raise self._failure([*causes, *failures])

    def check(self) -> str:
        causes: list[KafkaError] = []
        producer, topic = self._producer(causes, {"allow.auto.create.topics": False}), str(self._settings.topic)
        try:
            found = producer.list_topics(topic, self._settings.timeout_seconds).topics[topic]
        except KafkaException as error:
            producer.poll(0)
            raise self._failure([*causes, error.args[0]]) from None
        if found.error:
            raise self._failure([found.error])
        return f"{self._servers} has the topic {topic}"

    def _producer(self, causes: list[KafkaError], more: dict[str, Any] | None = None) -> Producer:
        """A new one each time, so that nothing waits in a queue that a kill would lose."""
        options: dict[str, Any] = {"client.id": "trap", "enable.idempotence": True, "linger.ms": 0}
        options |= {name: value.get_secret_value() for name, value in self._settings.client.items()}
        options |= {"bootstrap.servers": self._servers, "acks": "all", "error_cb": causes.append, "logger": _client_log}
        try:
            return Producer(options | (more or {}))
        except (KafkaException, TypeError, ValueError) as error:
            cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
            raise DeliveryError(
                f"The Kafka client refuses its options ({self._masked(cause)}); check kafka.client."
            ) from None

    def _failure(self, errors: Sequence[KafkaError]) -> DeliveryError:
        """The same fault gives the same words, so that it is reported once."""
        vague = (KafkaError._ALL_BROKERS_DOWN, KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT)
        telling = next((error.str() for error in errors if error.code() not in vague), "no answer in time")
        cause = self._masked(telling.partition(" (after ")[0])
        return DeliveryError(
            f"Kafka at {self._servers} does not take messages for {self._settings.topic} ({cause}); "
            "check the brokers and the table [kafka]."
        )

    def _masked(self, text: str) -> str:
        for name, value in self._settings.client.items():
            if any(word in name for word in _SECRET_WORDS) and (secret := value.get_secret_value()):
                text = text.replace(secret, "***")
        return text

import dataclasses
import json
import re
import tomllib
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from confluent_kafka import KafkaError
from trap_kafka.settings import KafkaSettings
from trap_kafka.sink import KafkaSink

from tests.support.cli import rows, trap
from tests.support.realtime import HOSTILE, lines, series
from tests.support.servers import free_port
from trap_core.contracts import Alert
from trap_core.errors import DeliveryError
from trap_core.testing import AlertSinkSuite

SCHEMA = json.loads((files("trap_kafka") / "alert.schema.json").read_text())
SECRET = "kafka.client.sasl.password=hunter2"
ROOT = Path(__file__).parents[3]


class TestKafkaSink(AlertSinkSuite):
    @pytest.fixture
    def sink(self, cluster):
        return KafkaSink(KafkaSettings(servers=[cluster.address], topic=cluster.topic))

    @pytest.fixture
    def delivered(self, cluster):
        def valid_messages():
            for message in (messages := cluster.messages()):
                jsonschema.validate(message, SCHEMA)
            return json.dumps(messages)

        return valid_messages

    @pytest.fixture
    def failing_sink(self, cluster):
        cluster.set_up(False)
        return KafkaSink(KafkaSettings(servers=[cluster.address], topic=cluster.topic, timeout_seconds=0.3))


def options_for(address, topic, seconds=15):
    settings = {"servers": address, "topic": topic, "timeout_seconds": seconds}
    flags = [word for key, value in settings.items() for word in ("--set", f"kafka.{key}={value}")]
    return "--plugins", "kafka", "--set", "alerts.flush_seconds=0", "--set", "jsonl.path=alerts.jsonl", *flags


def test_a_second_client_gets_each_alert_and_retraction_once_after_the_broker_was_away(cluster):
    patient, hasty = (options_for(cluster.address, cluster.topic, seconds) for seconds in (15, 0.3))
    series(epochs=range(3), onsets=np.array([0, 0, 0, 0, 0, 0, 2, 2]))
    cluster.set_up(False)
    assert "Alerts for kafka are undelivered" in trap("run", "images", *hasty, "--set", SECRET).stderr
    assert all(b"hunter2" not in path.read_bytes() for path in Path().glob("trap.db*"))
    cluster.set_up(True)
    assert cluster.messages() == []
    trap("alerts", "send", *patient)
    first, second = (alert["alert_id"] for alert in lines("alerts.jsonl"))
    assert sorted(message["alert_id"] for message in cluster.messages()) == sorted([first, second])

    trap("alerts", "retract", first, "--reason", HOSTILE, *patient)
    cluster.set_up(False)
    trap("alerts", "retract", second, *hasty, status=1)
    cluster.set_up(True)
    trap("alerts", "send", *patient)

    messages = cluster.messages()
    assert sorted(messages, key=str) == sorted(lines("alerts.jsonl"), key=str)
    assert {row["status"] for row in rows("alerts", "list")} == {"delivered"}
    places = {dict(each.headers)["alert_id"].decode(): (each.partition, each.offset) for each in cluster.records()}
    retractions = [message for message in messages if message["retraction"]]
    assert sorted(message["previous_id"] for message in retractions) == sorted([first, second])
    for message in retractions:
        (partition, earlier), (same, later) = places[message["previous_id"]], places[message["alert_id"]]
        assert (same, later > earlier) == (partition, True)
    for message in messages:
        jsonschema.validate(message, SCHEMA)
        assert (message["evidence"]["change"] > 0, message["designation"][0]) == (True, "J")


def test_the_schema_has_every_field_of_an_alert():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    assert set(SCHEMA["properties"]) == {field.name for field in dataclasses.fields(Alert)}


def test_check_names_the_cause(cluster):
    sink = KafkaSink(KafkaSettings(servers=[cluster.address], topic=cluster.topic, timeout_seconds=2))
    assert cluster.topic in sink.check()
    cluster.refuse_topic(KafkaError.TOPIC_AUTHORIZATION_FAILED)
    with pytest.raises(DeliveryError, match="Topic authorization failed"):
        sink.check()
    with pytest.raises(DeliveryError, match="Connection refused"):
        KafkaSink(KafkaSettings(servers=[f"127.0.0.1:{free_port()}"], topic="a", timeout_seconds=0.3)).check()


@pytest.mark.parametrize(
    ("setting", "status", "message"),
    [
        ("kafka.client.acks=0", 2, "acks cannot be set"),
        ("kafka.topic=a b", 2, "kafka.topic"),
        ("kafka.client.sasl.pasword=hunter2", 1, 'No such configuration property: "sasl.pasword"'),
    ],
)
def test_a_wrong_setting_is_explained_without_its_secret(cluster, setting, status, message):
    result = trap("check", *options_for(cluster.address, cluster.topic), "--set", setting, status=status)
    assert message in result.output
    assert "hunter2" not in result.output


@pytest.mark.parametrize("page", ["docs/kafka.md", "plugins/kafka/README.md"])
def test_the_examples_give_the_client_its_options_and_show_no_secret(page, monkeypatch):
    for name in ("KAFKA_PASSWORD", "KAFKA_SECRET"):
        monkeypatch.setenv(name, "hunter2")
    (example,) = re.findall(r"```toml\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    settings = KafkaSettings(**tomllib.loads(example)["kafka"])
    assert settings.client["security.protocol"].get_secret_value() == "SASL_SSL"
    assert "hunter2" in [value.get_secret_value() for value in settings.client.values()]
    assert "hunter2" not in settings.model_dump_json() + repr(settings)

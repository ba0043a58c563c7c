import ctypes
import json
from pathlib import Path

import confluent_kafka
import pytest
from kafka import KafkaConsumer, TopicPartition


class MockCluster:
    """librdkafka's own test broker, on a free loopback port. Only its C interface can take it away."""

    topic = "trap.alerts"

    def __init__(self):
        confluent_kafka.libversion()
        loaded = (line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines())
        self._library = ctypes.CDLL(next(path for path in loaded if "librdkafka" in path))
        options = self._call("conf_new")
        self._call("conf_set", options, b"log_level", b"0", None, 0)
        self._client = self._call("new", 0, options, None, 0)
        self._cluster = self._call("mock_cluster_new", self._client, 1)
        self.address = ctypes.string_at(self._call("mock_cluster_bootstraps", self._cluster)).decode()
        self._call("mock_topic_create", self._cluster, self.topic.encode(), 4, 1)

    def _call(self, name, *arguments):
        function = getattr(self._library, f"rd_kafka_{name}")
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    def set_up(self, is_up):
        self._call(f"mock_broker_set_{'up' if is_up else 'down'}", self._cluster, 1)

    def refuse_topic(self, code):
        self._call("mock_topic_set_error", self._cluster, self.topic.encode(), code)

    def close(self):
        self._call("mock_cluster_destroy", self._cluster)
        self._call("destroy", self._client)

    def records(self):
        """All that the topic holds, as an independent client reads it."""
        consumer = KafkaConsumer(bootstrap_servers=self.address, api_version=(2, 0), fetch_max_wait_ms=20)
        consumer.assign(partitions := [TopicPartition(self.topic, number) for number in range(4)])
        consumer.seek_to_beginning()
        count, found = sum(consumer.end_offsets([each])[each] for each in partitions), []
        for _ in range(100):
            if len(found) < count:
                found += [record for records in consumer.poll(200).values() for record in records]
        consumer.close()
        return found

    def messages(self):
        return [json.loads(record.value) for record in self.records()]


@pytest.fixture
def cluster():
    if not Path("/proc/self/maps").exists():
        pytest.skip("the mock cluster's library is found through /proc")
    yield (made := MockCluster())
    made.close()

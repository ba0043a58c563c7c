import math
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from threading import Event

import numpy as np
import pytest

from tests.support.cli import rows, trap
from tests.support.realtime import ALERT, HOSTILE, ONSETS, lines, live, observe, registry, series, wait_for
from tests.support.servers import DATABASES, new_database
from trap_core.alerts import delivery
from trap_core.alerts.outbox import Outbox, alert_codec
from trap_core.builtin.jsonl import JsonlSettings, JsonlSink
from trap_core.contracts import AlertSink
from trap_core.errors import ArchiveError, DeliveryError
from trap_core.pipeline.run import Request, run_pipeline

JSONL = "--set", "jsonl.path=out/alerts.jsonl", "--set", "alerts.flush_seconds=0"


class Sink(AlertSink):
    def __init__(self, name="own", before=lambda alerts: None):
        self.name, self.before, self.steps, self.tries = name, before, [], []

    def send(self, alerts):
        self.tries.append(time.monotonic())
        self.before(alerts)
        self.steps.append(alerts[0].step)


def refuse(alerts):
    raise DeliveryError("It is down.")


def run(*sinks, onsets=ONSETS, **settings):
    settings = {"alerts.flush_seconds": 0} | settings
    images = [observe(epoch, onsets=onsets) for epoch in range(6)]
    return run_pipeline(registry(settings, trap_alert_sinks=sinks), Request(images))


def statuses(sink, *options):
    return [row["status"] for row in rows("alerts", "list", *options) if row["sink"] == sink]


@pytest.mark.parametrize("kind", DATABASES)
def test_a_failing_sink_disturbs_no_other_and_catches_up_in_order(kind):
    url, good = new_database(kind), Sink("good")
    summary = run(Sink(before=refuse), Sink("buggy", lambda alerts: 1 / 0), good, **{"database.url": url})
    assert summary.undelivered == {"own": "It is down.", "buggy": "ZeroDivisionError: division by zero"}
    assert good.steps == [3, 5]
    waiting = rows("alerts", "list", "--status", "pending", "--db", url)
    assert [(row["sink"], row["step"]) for row in waiting] == [
        ("buggy", "3"),
        ("own", "3"),
        ("buggy", "5"),
        ("own", "5"),
    ]
    assert waiting[1]["last_error"] == "It is down."

    mended = Sink()
    assert run(mended, good, **{"database.url": url}).undelivered == {}
    assert (mended.steps, good.steps) == ([3, 5], [3, 5])


def test_a_sink_that_hangs_holds_up_nothing():
    series()
    release = Event()
    stuck, good = Sink(before=lambda alerts: release.wait(60)), Sink("good")
    with live(["images"], {"watch.expected_images": 1}, trap_alert_sinks=[stuck, good]) as running:
        running.reach(6)
        wait_for(lambda: good.steps == [3, 5])
        assert stuck.steps == []
        release.set()
    assert stuck.steps == [3, 5]


def test_a_run_ends_although_a_sink_never_returns(monkeypatch):
    monkeypatch.setattr(delivery, "_PATIENCE_SECONDS", 0.3)
    assert run(Sink(before=lambda alerts: Event().wait(3600))).undelivered == {"own": "it does not answer"}


def test_alerts_that_are_always_refused_do_not_block_later_ones(monkeypatch):
    monkeypatch.setattr(delivery, "_FIRST_DELAY_SECONDS", 0.01)
    picky = Sink(before=lambda alerts: alerts[0].step < 6 and refuse(alerts))
    run(picky, onsets=np.array([0, 0, 0, 0, 2, 3, 4, 5]), **{"alerts.flush_seconds": 0.7})
    assert picky.steps == [6]
    assert statuses("own") == ["pending"] * 3 + ["delivered"]


def test_retries_back_off(monkeypatch):
    monkeypatch.setattr(delivery, "_FIRST_DELAY_SECONDS", 0.03)
    series(epochs=range(3))
    sink = Sink(before=lambda alerts: len(sink.tries) < 6 and refuse(alerts))
    with live(["images"], {"watch.expected_images": 1}, trap_alert_sinks=[sink]):
        wait_for(lambda: sink.steps)
    assert all(after - before >= 0.03 * 2**n for n, (before, after) in enumerate(pairwise(sink.tries)))


def test_a_database_that_fails_after_delivery_causes_no_repeat(monkeypatch):
    record, failures = Outbox.record_attempt, iter(range(2))

    def flaky(self, parcel, error):
        if parcel.sink == "own" and next(failures, None) is not None:
            raise ArchiveError("It is locked.")
        record(self, parcel, error)

    monkeypatch.setattr(Outbox, "record_attempt", flaky)
    run(sink := Sink(), **{"alerts.flush_seconds": 20})
    assert (sink.steps, statuses("own")) == ([3, 5], ["delivered"] * 2)


def test_send_flushes_what_a_run_left():
    series()
    assert "undelivered" in trap("run", "images", *JSONL).stderr
    assert "Could not deliver 2 alerts to jsonl: Cannot write" in trap("alerts", "send", *JSONL, status=1).stderr
    Path("out").mkdir()
    assert "not enabled" in trap("alerts", "send", status=1).stderr
    assert "Delivered 2 alerts to jsonl" in trap("alerts", "send", *JSONL).stderr
    assert "No alerts wait" in trap("alerts", "send", *JSONL).stderr
    listed = [row["alert_id"] for row in rows("alerts", "list") if row["sink"] == "jsonl"]
    assert [alert["alert_id"] for alert in lines("out/alerts.jsonl")] == listed


@pytest.mark.parametrize("kind", DATABASES)
def test_held_alerts_wait_for_their_release(kind):
    series(onsets=np.array([0, 0, 0, 0, 2, 2, 4, 4]))
    Path("out").mkdir()
    database = "--db", new_database(kind)
    assert "held back" in trap("run", "images", *JSONL, *database, "--set", "alerts.max_per_step=1").stderr
    assert "Held back: 4 alerts" in trap("alerts", "send", *JSONL, *database).stderr
    assert lines("out/alerts.jsonl") == []
    trap("alerts", "send", "--step", 5, *JSONL, *database, status=2)
    trap("alerts", "send", "--held", "--step", 5, *JSONL, *database)
    assert statuses("jsonl", *database) == ["held", "held", "delivered", "delivered"]
    trap("alerts", "send", "--held", *JSONL, *database)
    assert [alert["step"] for alert in lines("out/alerts.jsonl")] == [5, 5, 3, 3]


def test_a_new_sink_does_not_get_the_past():
    paths = series()
    Path("out").mkdir()
    trap("run", *paths[:4])
    trap("run", "images", *JSONL)
    trap("alerts", "send", "--held", *JSONL)
    assert [alert["step"] for alert in lines("out/alerts.jsonl")] == [5]


@pytest.mark.parametrize("setting", ["kinds=['variable']", "min_significance=1000"])
def test_a_sink_filters(setting):
    series()
    trap("run", "images", "--set", f"log.{setting}")
    assert [(row["kind"], row["sink"]) for row in rows("alerts", "list")] == [("likely", "")] * 2


def test_an_alert_with_infinities_can_be_read_again():
    alert = replace(ALERT, significance=math.inf, flags={"near_bright": -math.inf}, name=HOSTILE)
    assert alert_codec().validate_json(alert_codec().dump_json(alert)) == alert


def test_jsonl_keeps_one_alert_a_line_after_a_torn_write():
    path = Path("alerts.jsonl")
    path.write_text('{"torn')
    JsonlSink(path, JsonlSettings()).send([replace(ALERT, name=HOSTILE + "\u2028\x85")])
    torn, whole = path.read_text().splitlines()
    assert (torn, alert_codec().validate_json(whole).name) == ('{"torn', HOSTILE + "\u2028\x85")

"""Taking alerts back, and what the outbox remembers for a sink."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.cli import rows, trap
from tests.support.destinations import Comet, mail_server, valid_voevent
from tests.support.pipeline import plugin, registry_with
from tests.support.realtime import HOSTILE, lines, observe, series, wait_for
from tests.support.servers import DATABASES, new_database
from trap_core import Repairs
from trap_core.config import Settings
from trap_core.contracts import AlertSink
from trap_core.pipeline.run import Request, run_pipeline

JSONL = "--set", "jsonl.path=alerts.jsonl"
TOGETHER = np.array([0, 0, 0, 0, 0, 0, 2, 2])


def first_id(*options):
    return rows("alerts", "list", *options)[0]["alert_id"]


class OwnSettings(Settings):
    channel: str = "none"


class Plain(AlertSink):
    """Knows nothing of filters or retractions."""

    name = "plain"

    def __init__(self):
        self.got = []

    def send(self, alerts):
        self.got += alerts


def test_a_retraction_reaches_broker_mailbox_and_file():
    pytest.importorskip("trap_voevent")
    series(epochs=range(3), onsets=TOGETHER)
    with Comet("comet") as comet, mail_server() as mail:
        options = *comet.start().options, *mail.options, *JSONL
        trap(
            "run", "images", *options, "--set", "voevent.role=observation", "--set", "voevent.ivorn=ivo://old.invalid/a"
        )
        for _ in range(2):
            trap("alerts", "retract", false := first_id(), "--reason", HOSTILE, *options)
        packets = wait_for(lambda: len(found := comet.packets()) == 3 and found)

    (root,) = (root for root in map(valid_voevent, packets) if root.find("Citations") is not None)
    cited = root.find("Citations/EventIVORN")
    assert (cited.get("cite"), cited.text) == ("retraction", f"ivo://old.invalid/a#{false}")
    assert (root.get("role"), root.find("Why/Inference")) == ("observation", None)

    original, reply = mail.mailbox.messages()
    assert reply["In-Reply-To"] == reply["References"] == original["Message-ID"] != reply["Message-ID"]
    assert "RETRACTED" in reply["Subject"]
    assert mail.mailbox.envelopes[1].rcpt_tos == ["team@example.org"]

    *alerts, last = lines("alerts.jsonl")
    assert [each["retraction"] for each in alerts] == [False, False]
    assert (last["retraction"], last["previous_id"], last["reason"]) == (True, false, HOSTILE)
    assert "is a retraction" in trap("alerts", "retract", last["alert_id"], status=2).stderr
    assert "no alert 'x'" in trap("alerts", "retract", "x", status=2).stderr


@pytest.mark.parametrize("kind", DATABASES)
def test_what_is_discarded_or_retracted_while_held_is_never_sent(kind):
    series(epochs=range(3), onsets=TOGETHER)
    options = "--db", new_database(kind), *JSONL
    trap("run", "images", *options, "--set", "alerts.max_per_step=1")
    trap("alerts", "retract", first_id(*options), *options)
    assert "Discarded 0 alerts" in trap("alerts", "discard", "--step", 1, *options).stderr
    assert "Discarded 1 alert." in trap("alerts", "discard", *options).stderr
    trap("alerts", "send", "--held", *options)
    assert lines("alerts.jsonl") == []
    assert [(row["kind"], row["status"]) for row in rows("alerts", "list", *options) if row["sink"] != "log"] == [
        ("likely", "discarded"),
        ("retract", ""),
        ("likely", "discarded"),
    ]


def test_a_retraction_waits_for_a_sink_that_is_not_enabled():
    series(epochs=range(3))
    trap("run", "images", *JSONL)
    assert "jsonl: it is not enabled" in trap("alerts", "retract", first_id(), status=1).stderr
    trap("alerts", "discard")
    trap("alerts", "send", *JSONL)
    assert [each["retraction"] for each in lines("alerts.jsonl")] == [False, True]


@pytest.mark.parametrize("hooks", [{}, {"trap_settings": lambda: OwnSettings}])
def test_any_sink_has_the_filters_and_only_one_that_asks_gets_retractions(hooks, caplog):
    sink, images = Plain(), [observe(epoch) for epoch in range(3)]
    own = plugin("plain", trap_alert_sinks=lambda: [sink], **hooks)
    for number, table in enumerate([{"kinds": ["marginal"]}, {"min_significance": 1e3}, {"min_significance": 5}]):
        assert sink.got == []
        table |= {"channel": "duty"} if hooks else {}
        registry = registry_with(own, settings={"plain": table, "dataset": str(number)})
        run_pipeline(registry, Request(images))
    assert registry.config.of(OwnSettings).channel == ("duty" if hooks else "none")
    (alert,) = sink.got
    assert Repairs._configured(registry).retract_alert(alert.alert_id) == {}
    assert sink.got == [alert]
    assert "plain takes no retractions" in caplog.text


def test_a_busy_recipient_does_not_make_the_others_get_repeats():
    series(epochs=range(3))
    with mail_server() as mail:
        options = *mail.options, "--set", "email.recipients=['team@example.org', 'busy@example.org']"
        mail.mailbox.replies["busy@example.org"] = "452 Mailbox full"
        trap("run", "images", *options, "--set", "alerts.flush_seconds=0")
        trap("alerts", "send", *options, status=1)
        mail.mailbox.replies.clear()
        trap("alerts", "send", *options)
    assert [each.rcpt_tos for each in mail.mailbox.envelopes] == [["team@example.org"], ["busy@example.org"]]


@pytest.mark.parametrize("roles", [("test", "observation"), ("observation", "test")])
def test_an_alert_that_was_raised_or_sent_as_a_test_is_one(roles):
    series(epochs=range(3))
    with Comet("comet") as comet:
        trap("run", "images", *comet.options, "--set", f"voevent.role={roles[0]}", "--set", "alerts.flush_seconds=0")
        trap("alerts", "send", *comet.start().options, "--set", f"voevent.role={roles[1]}")
        assert valid_voevent(*wait_for(comet.packets)).get("role") == "test"


def test_after_a_backup_is_restored_an_id_still_means_one_event():
    series("calm", epochs=range(2))
    series("one", epochs=[2])
    series("other", epochs=[2], onsets=np.array([0, 0, 0, 0, 0, 0, 4, 2]))
    trap("run", "calm")
    backup = shutil.copy("trap.db", "backup.db")
    for folder in ("one", "other", "one"):
        shutil.copy(backup, Path("trap.db"))
        trap("run", folder, *JSONL)
    one, other, again = (each["alert_id"] for each in lines("alerts.jsonl"))
    assert one == again != other

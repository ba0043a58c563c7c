"""From simulated images to a real broker, subscriber and mail server."""

import re
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.support.cli import rows, trap
from tests.support.destinations import MAIL_PASSWORD, Comet, mail_server, valid_voevent
from tests.support.realtime import DEC, FLUX, RA, background, lines, series, trap_in_background, wait_for
from trap_core import sky

pytest.importorskip("trap_voevent")
pytest.importorskip("trap_email")

DIES = """
import os, signal
from trap_core.alerts.outbox import Outbox
from trap_core.cli import main
from trap_voevent.sink import VOEventSink
{} = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


@pytest.fixture
def comet():
    with Comet("comet") as broker:
        yield broker


def ids(packets):
    return sorted(valid_voevent(packet).get("ivorn").partition("#")[2] for packet in packets)


def raised():
    return sorted({row["alert_id"] for row in rows("alerts", "list")})


def test_a_transient_reaches_broker_subscriber_and_mailbox(comet):
    series(epochs=range(4))
    name = '<b>T & "1"</b>\nBcc: victim@example.org'
    Path("names.csv").write_text(f'name,ra,dec\n"{name.replace(chr(34), 2 * chr(34))}",{RA[-2]},{DEC[-2]}\n')
    heard = comet.start().subscribe()
    with mail_server() as mail:
        checked = trap("check", *comet.options, *mail.options).stdout
        assert "verified TLS" in checked
        assert (comet.packets(), mail.mailbox.envelopes, list(Path().glob("trap.db*"))) == ([], [], [])
        ran = trap("run", "images", "--monitor", "names.csv", *comet.options, *mail.options, "--verbose").stderr
    (packet,) = wait_for(comet.packets)
    (relayed,) = wait_for(lambda: list(heard.glob("*.xml")))
    assert relayed.read_bytes() == packet

    root = valid_voevent(packet)
    assert root.get("role") == "test"
    apart = sky.separation(float(root.findtext(".//C1")), float(root.findtext(".//C2")), RA[-2], DEC[-2])
    assert apart < float(root.findtext(".//Error2Radius"))
    assert root.findtext(".//ISOTime") == "2024-01-01T02:00:00"
    assert [float(row[2].text) for row in root.iter("TR")] == pytest.approx([0, 0, FLUX], abs=0.005)
    assert root.findtext("Why/Name").split() == name.split()

    told = {each.get("name"): each.get("value") for each in root.iterfind("What/Param")}
    (candidate,) = (
        row
        for row in rows("export", "candidates")
        if row["kind"] == told["kind"] and row["source_id"] == told["source_id"]
    )
    assert float(told["change"]) == pytest.approx(FLUX, abs=4 * float(told["change_err"]))
    assert (told["designation"], 5 < float(told["score"]) <= float(told["significance"])) == (
        candidate["designation"],
        True,
    )

    (message,) = mail.mailbox.messages()
    assert re.search(r"Change .* higher in image 3.*\n +Score ", message.get_body(["plain"]).get_content())
    assert raised()[0] in message.get_body(["plain"]).get_content()
    assert "&lt;b&gt;T &amp; &quot;1&quot;&lt;/b&gt;" in message.get_body(["html"]).get_content()
    assert mail.mailbox.envelopes[0].rcpt_tos == ["team@example.org"]
    assert MAIL_PASSWORD not in checked + ran
    assert all(MAIL_PASSWORD.encode() not in path.read_bytes() for path in Path().glob("trap.db*"))


def test_with_the_broker_down_for_part_of_a_run_every_alert_arrives(comet):
    paths = series("made")
    Path("in").mkdir()
    options = *comet.options, "--set", "jsonl.path=alerts.jsonl", "--set", "watch.expected_images=1"
    with trap_in_background("run", "in", "--watch", *options) as process:
        for path in paths[:4]:
            shutil.copy(path, "in")
        wait_for(lambda: lines("alerts.jsonl") and "wait in the outbox" in Path("run.log").read_text())
        comet.start()
        wait_for(comet.packets)
        for path in paths[4:]:
            shutil.copy(path, "in")
        wait_for(lambda: len(comet.packets()) == 2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    assert ids(comet.packets()) == raised() == sorted(alert["alert_id"] for alert in lines("alerts.jsonl"))
    assert {row["status"] for row in rows("alerts", "list")} == {"delivered"}


@pytest.mark.parametrize("fatal", ["VOEventSink.deliver", "Outbox.record_attempt"])
def test_a_kill_between_commit_and_delivery_loses_no_alert(fatal, comet):
    series()
    comet.start()
    arguments = "run", "images", "--without", "log", *comet.options
    with background(sys.executable, "-c", DIES.format(fatal), *arguments, log="run.log") as process:
        assert process.wait(90) == -signal.SIGKILL
    assert {row["status"] for row in rows("alerts", "list")} == {"pending"}
    trap(*arguments)
    wait_for(lambda: len(comet.packets()) == 2)
    assert ids(comet.packets()) == raised()
    assert {row["status"] for row in rows("alerts", "list")} == {"delivered"}
    assert ("Previously seen" in comet.log.read_text()) == (fatal == "Outbox.record_attempt")

import math
import socket
import struct
from dataclasses import replace
from pathlib import Path
from threading import Thread

import pytest
from astropy import units
from astropy.io.votable.ucd import check_ucd
from hypothesis import given
from hypothesis import strategies as st
from trap_voevent.packet import compose
from trap_voevent.settings import VOEventSettings
from trap_voevent.sink import VOEventSink

from tests.support.cli import trap
from tests.support.destinations import Comet, valid_voevent
from tests.support.realtime import ALERT, HOSTILE, wait_for
from tests.support.servers import free_port
from trap_core.contracts import CrossMatch
from trap_core.errors import DeliveryError
from trap_core.testing import AlertSinkSuite


def sink_with(**settings):
    return VOEventSink(VOEventSettings(**settings))


def packet_of(alert=ALERT, **settings):
    return valid_voevent(compose(alert, VOEventSettings(**settings)))


@pytest.fixture(scope="module")
def comet(tmp_path_factory):
    with Comet(tmp_path_factory.mktemp("comet")) as broker:
        yield broker.start()


class TestBroker(AlertSinkSuite):
    @pytest.fixture
    def sink(self, comet, request):
        return sink_with(host="127.0.0.1", port=comet.port, ivorn=f"ivo://test.invalid/{request.node.name}")

    @pytest.fixture
    def delivered(self, comet, request):
        def arrived():
            # Comet saves a packet just after its ack, and before it turns to the next connection.
            sink_with(host="127.0.0.1", port=comet.port).send([ALERT])
            return "".join(text for text in map(bytes.decode, comet.packets()) if request.node.name in text)

        return arrived

    @pytest.fixture
    def failing_sink(self):
        return sink_with(host="127.0.0.1", port=free_port())


class TestFolder(AlertSinkSuite):
    @pytest.fixture
    def sink(self):
        return sink_with(folder=Path("a/b").absolute())

    @pytest.fixture
    def delivered(self):
        return lambda: "".join(f"{path}{path.read_text() if path.is_file() else ''}" for path in Path().rglob("*"))

    @pytest.fixture
    def failing_sink(self):
        Path("file").touch()
        return sink_with(folder=Path("file/below").absolute())


def test_the_packet_says_who_what_where_when_how_and_why():
    root = packet_of(role="observation", ivorn="ivo://observatory.invalid/trap", contact_email="duty@example.org")
    assert (root.get("ivorn"), root.get("role")) == ("ivo://observatory.invalid/trap#a-2", "observation")
    assert [part.tag for part in root] == ["Who", "What", "WhereWhen", "How", "Why", "Citations"]
    assert root.findtext("Citations/EventIVORN[@cite='followup']") == "ivo://observatory.invalid/trap#a-1"
    assert root.findtext("Who/Author/contactEmail") == "duty@example.org"
    assert [float(root.findtext(f".//{tag}")) for tag in ("C1", "C2", "Error2Radius")] == [150.25, -30.5, 0.001]
    flux = root.find("What/Param[@name='peak_flux']")
    assert (flux.get("value"), flux.get("unit")) == ("0.025", "Jy/beam")
    # 2024-01-01 is MJD 60310.
    assert [[cell.text for cell in row][::2] for row in root.iter("TR")] == [
        ["60310.25", "-0.001", "backfill"],
        ["60310.5", "0.025", "blind"],
    ]


def test_every_ucd_and_unit_is_one_that_astropy_knows():
    described = list(packet_of(replace(ALERT, name="x", telescope="y")).iter("Param", "Field"))
    assert [each.get("ucd") for each in described if not check_ucd(each.get("ucd"), True)] == []
    found = {units.Unit(each.get("unit")) for each in described if each.get("unit")}
    assert found == {units.Hz, units.Jy, units.Jy / units.beam, units.arcsec, units.day}


def test_markup_and_line_breaks_stay_text():
    root = packet_of(replace(ALERT, name=HOSTILE, dataset=HOSTILE, matches=(CrossMatch(HOSTILE, HOSTILE, 1, 0),)))
    assert root.findtext("Why/Name") == root.find("What/Param[@name='dataset']").get("value") == HOSTILE
    assert root.find(".//b") is None


@given(st.text(st.characters()), st.floats())
def test_any_name_and_number_give_a_valid_packet(text, number):
    alert = replace(ALERT, name=text, telescope=text, flags={text: number}, significance=number, position_err=number)
    value = float(packet_of(alert).find("What/Param[@name='significance']").get("value"))
    assert value == number or (math.isnan(value) and math.isnan(number))


def test_the_largest_alert_fits_through_comet(comet):
    point = replace(ALERT.light_curve[0], flux=-1 / 3e5, flux_err=1 / 3e5, freq=1e9 / 3)
    alert = replace(ALERT, alert_id="largest", name="&" * 10**5, light_curve=(point,) * 200)
    sink_with(host="127.0.0.1", port=comet.port).send([alert])
    wait_for(lambda: any(b"#largest" in packet for packet in comet.packets()))


def test_a_nak_is_a_failure_that_spares_the_other_alerts(comet):
    with pytest.raises(DeliveryError, match=r"refused .*Invalid IVOID"):
        sink_with(host="127.0.0.1", port=comet.port).send([replace(ALERT, alert_id=each) for each in ("a b", "next")])
    wait_for(lambda: any(b"#next" in packet for packet in comet.packets()))


def test_the_subscribers_port_is_not_taken_for_delivery(comet):
    with pytest.raises(DeliveryError):
        sink_with(host="127.0.0.1", port=comet.broadcast_port, timeout_seconds=0.3).send([ALERT])


def framed(text):
    return struct.pack("!I", len(text)) + text


@pytest.mark.parametrize(
    "reply",
    [b"", b"HTTP/1.1 400", framed(b"<"), framed(b'<T role="ack"><Origin>other</Origin></T>'), framed(b"<T/>")[:-1]],
)
def test_anything_but_its_own_ack_is_a_failure(reply):
    with socket.create_server(("127.0.0.1", 0)) as server:

        def answer():
            with server.accept()[0] as client:
                client.recv(2**16)
                client.sendall(reply)

        Thread(target=answer).start()
        with pytest.raises(DeliveryError):
            sink_with(host="127.0.0.1", port=server.getsockname()[1]).send([ALERT])


def test_the_folder_is_written_although_the_broker_is_down():
    with pytest.raises(DeliveryError, match="broker"):
        sink_with(host="127.0.0.1", port=free_port(), folder="out").send([ALERT])
    assert [path.name for path in Path("out").iterdir()] == ["a-2.xml"]


@pytest.mark.parametrize("setting", ["role=test", "ivorn=ivo://abc/d#e", "ivorn=http://abc", "ivorn=ivo://abc/../d"])
def test_wrong_settings_stop_a_run_before_it_starts(setting):
    wanted = "voevent.ivorn" if "ivorn" in setting else "voevent.host"
    assert wanted in trap("run", ".", "--plugins", "voevent", "--set", f"voevent.{setting}", status=2).stderr


def test_each_doubt_is_a_group_with_its_size():
    evidence = {"change": 0.02, "doubts": {"odd_one": {"value": 2, "explains": 0.005}}, "odd_one_source": 9}
    group = packet_of(replace(ALERT, evidence=evidence, score=9.0)).find("What/Group[@name='doubt_odd_one']")
    assert group.findtext("Description") == "Odd one (2), from source 9: could explain 5 mJy, 25% of the change."
    assert [each.get("value") for each in group.iter("Param")] == ["0.005", "9"]
    assert all(
        check_ucd(each.get("ucd"), check_controlled_vocabulary=True) for each in group.getroottree().iter("Param")
    )

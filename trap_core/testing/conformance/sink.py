"""The contract of an alert sink, as tests."""

import json
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from trap_core.contracts import Alert, AlertSink, CrossMatch, LightCurvePoint
from trap_core.errors import DeliveryError
from trap_core.testing.conformance.common import in_threads, raises, require_provider

_TIME = datetime(2024, 1, 1, tzinfo=UTC)
_BARE = Alert(
    alert_id="3f0c5a0e-8c1d-4d5e-9a57-000000424242",
    dataset="default",
    step=2,
    source_id=424242,
    kind="likely",
    significance=25.0,
    ra=359.99999,
    dec=-0.00001,
    position_err=1.5,
    time=_TIME,
    created=_TIME,
    image_id=2,
    peak_flux=0.025,
    peak_flux_err=0.001,
)
_AWKWARD = '<b>α & "β"</b>\r\nBcc: nobody@example.org $\\x$ {0} %s \x07'
_FULL = replace(
    _BARE,
    alert_id="3f0c5a0e-8c1d-4d5e-9a57-000000535353",
    previous_id=_BARE.alert_id,
    source_id=535353,
    kind="variable",
    dataset=_AWKWARD,
    name=_AWKWARD,
    telescope=_AWKWARD,
    freq=1.4e9,
    v=0.8,
    eta=300.0,
    flags={"near_bright": 31.0},
    matches=(CrossMatch(_AWKWARD, _AWKWARD, 2.0, 0.001),),
    light_curve=(
        LightCurvePoint(_TIME, None, -0.001, 0.001, "backfill"),
        LightCurvePoint(_TIME, 1.4e9, 0.025, 0.001, "blind"),
    ),
)


class AlertSinkSuite:
    """Needs the fixtures ``sink``, ``delivered`` and ``failing_sink``.

    ``delivered`` is a function that returns, as one text, all that has reached the destination; an alert is
    known by its ``source_id``. ``failing_sink`` is the same kind of sink with a destination that is down. For a
    sink that cannot fail, set ``test_failure_is_a_delivery_error = None`` instead.
    """

    def test_is_a_named_sink(self, sink: AlertSink) -> None:
        require_provider(sink, AlertSink)

    def test_delivers_every_alert_from_another_thread(self, sink: AlertSink, delivered: Callable[[], str]) -> None:
        """One alert has nothing optional. The other has everything, with markup and line breaks in its names."""
        assert [sink.accepts(_BARE), sink.accepts(_FULL)] == [True, True], "the sink must accept the suite's alerts"
        in_threads(lambda: sink.send([_BARE, _FULL]), 1)
        arrived = delivered()
        for alert in (_BARE, _FULL):
            assert str(alert.source_id) in arrived, f"the alert of source {alert.source_id} did not arrive"

    def test_an_alert_may_be_sent_again(self, sink: AlertSink, delivered: Callable[[], str]) -> None:
        sink.send([_BARE])
        sink.send([_BARE, _FULL])
        assert str(_FULL.source_id) in delivered(), "a repeated alert held up a new one"

    def test_a_retraction_cites_its_alert(self, sink: AlertSink, delivered: Callable[[], str]) -> None:
        """Only for a sink that says that it takes retractions."""
        notes = [sink.note(_FULL)]
        sink.deliver([_FULL], notes)
        noted = json.loads(json.dumps(notes[0]))
        if sink.takes_retractions:
            before = delivered().count(_FULL.alert_id)
            cites = replace(_FULL, alert_id="3f0c5a0e-8c1d-4d5e-9a57-000000646464", previous_id=_FULL.alert_id)
            sink.deliver([replace(cites, retraction=True, reason=_AWKWARD)], [{"retracts": noted}])
            assert delivered().count(_FULL.alert_id) > before, "the retraction does not name its alert"
            assert "retract" in delivered().lower(), "the retraction does not say that it is one"

    def test_check_sends_nothing(self, sink: AlertSink, delivered: Callable[[], str]) -> None:
        before = delivered()
        assert sink.check(), "check must say what it reached"
        assert delivered() == before, "check sent something"

    def test_failure_is_a_delivery_error(self, failing_sink: AlertSink) -> None:
        with raises(DeliveryError, "sending to a destination that is down"):
            failing_sink.send([_BARE])
        with raises(DeliveryError, "checking a destination that is down"):
            failing_sink.check()

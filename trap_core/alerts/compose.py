"""Put alerts into the outbox, in the transaction of their time step."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from trap_core.alerts.outbox import alert_codec
from trap_core.archive import schema
from trap_core.archive.queries import Scope, lightcurve_rows
from trap_core.archive.writer import Writer
from trap_core.contracts import Alert, AlertSink, ImageContext, LightCurvePoint
from trap_core.registry.failures import reporting_failure

_POINTS_IN_ALERT = 200


@dataclass(frozen=True)
class DueAlert:
    """An event that is to be announced."""

    number: int
    #: The number of the source's earlier alert, or 0.
    previous: int
    image: ImageContext
    measurement_id: int
    #: The fields of its ``Alert`` that come from the candidate.
    about: Mapping[str, Any]


def raise_alerts(due: Sequence[DueAlert], sinks: Sequence[AlertSink], held: bool, writer: Writer, step: int) -> None:
    """Add the alerts to the batch, with a delivery for each sink that wants them. The step's rows must be written."""
    for each in due:
        alert = _compose(each, writer, step)
        payload = alert_codec().dump_json(alert).decode()
        about = {"step": step, "alert_id": alert.alert_id, "source_id": alert.source_id, "kind": alert.kind}
        writer.batch.insert(schema.alerts, alert_number=each.number, payload=payload, **about)
        for sink in sinks:
            with reporting_failure("alert sink", sink.name):
                wanted = sink.accepts(alert)
            if wanted:
                status = "held" if held else "pending"
                writer.batch.insert(
                    schema.deliveries, alert_number=each.number, sink=sink.name, status=status, attempts=0
                )


def _compose(due: DueAlert, writer: Writer, step: int) -> Alert:
    image, column = due.image, schema.associations.c
    query = lightcurve_rows(Scope(writer.dataset_id, source_id=due.about["source_id"]))[0].where(column.stokes == "I")
    points = writer.fetch(query.order_by(None).order_by(column.measurement_id.desc()).limit(_POINTS_IN_ALERT))
    latest = next((point for point in points if point.band_id == image.band_id), None)
    own = [point for point in points if point.measurement_id == due.measurement_id]
    (measured,) = own or writer.fetch(query.where(column.measurement_id == due.measurement_id))

    def alert_id(number: int) -> str:
        return str(uuid.uuid5(uuid.UUID(writer.uuid), str(number)))

    return Alert(
        **due.about,
        alert_id=alert_id(due.number),
        previous_id=alert_id(due.previous) if due.previous else None,
        dataset=writer.name,
        step=step,
        time=image.time,
        created=datetime.now(UTC),
        image_id=image.image_id,
        telescope=image.plane.telescope,
        freq=image.plane.freq,
        peak_flux=measured.peak_flux,
        peak_flux_err=measured.peak_flux_err,
        v=latest.v if latest else None,
        eta=latest.eta if latest else None,
        light_curve=tuple(
            LightCurvePoint(point.time.replace(tzinfo=UTC), point.freq, point.int_flux, point.int_flux_err, point.kind)
            for point in sorted(points, key=lambda point: (point.time, point.measurement_id))
        ),
    )

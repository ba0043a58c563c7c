"""Put alerts into the outbox, in the transaction of their time step."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from trap_core.alerts.outbox import alert_codec, encode_note
from trap_core.archive import schema
from trap_core.archive.queries import Scope, lightcurve_rows
from trap_core.archive.writer import Writer
from trap_core.contracts import Alert, ImageContext, LightCurvePoint
from trap_core.registry.failures import reporting_failure
from trap_core.registry.plugins import Registry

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


def raise_alerts(due: Sequence[DueAlert], registry: Registry, held: bool, writer: Writer, step: int) -> None:
    """Add the alerts to the outbox, with a delivery for each sink that wants them. The step's rows must be written."""
    if not due:
        return
    sinks, filters = registry.providers("trap_alert_sinks"), registry.sink_filters()
    for each in due:
        alert = _compose(each, writer, step)
        payload = alert_codec().dump_json(alert).decode()
        about = {"step": step, "alert_id": alert.alert_id, "source_id": alert.source_id, "kind": alert.kind}
        writer.batch.insert(schema.alerts, alert_number=each.number, payload=payload, **about)
        for sink in sinks:
            with reporting_failure("alert sink", sink.name):
                if (sink.name in filters and not filters[sink.name].accepts(alert)) or not sink.accepts(alert):
                    continue
                note = encode_note(sink.note(alert))
            state = {"status": "held" if held else "pending", "attempts": 0, "note": note}
            writer.batch.insert(schema.deliveries, alert_number=each.number, sink=sink.name, **state)


def _compose(due: DueAlert, writer: Writer, step: int) -> Alert:
    image, column = due.image, schema.associations.c
    query = lightcurve_rows(Scope(writer.dataset_id, source_id=due.about["source_id"]))[0]
    query = query.where(column.stokes == image.plane.stokes)
    points = writer.fetch(query.order_by(None).order_by(column.measurement_id.desc()).limit(_POINTS_IN_ALERT))
    latest = next((point for point in points if point.band_id == image.band_id), None)
    own = [point for point in points if point.measurement_id == due.measurement_id]
    (measured,) = own or writer.fetch(query.where(column.measurement_id == due.measurement_id))

    earlier = writer.select(schema.alerts, schema.alerts.c.alert_id).where(schema.alerts.c.alert_number == due.previous)
    previous_id = next((row.alert_id for row in writer.fetch(earlier)), None) if due.previous else None
    # From the event and not from its number, which a dataset that is restored from a backup would hand out again.
    event = f"{due.about['kind']} {due.about['ra']:.7f} {due.about['dec']:.7f} {image.time.isoformat()} {previous_id}"
    sources = schema.sources
    (source,) = writer.fetch(writer.select(sources).where(sources.c.source_id == due.about["source_id"]))
    return Alert(
        **due.about,
        designation=source.designation,
        alert_id=str(uuid.uuid5(uuid.UUID(writer.uuid), event)),
        previous_id=previous_id,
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

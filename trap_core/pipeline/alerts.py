"""Raise one alert per event, into the outbox, in the transaction of its time step."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from sqlalchemy import Connection

from trap_core import sky
from trap_core.alerts.outbox import alert_codec
from trap_core.archive import schema
from trap_core.archive.queries import Scope, lightcurve_rows
from trap_core.archive.writer import Writer
from trap_core.config import Config
from trap_core.contracts import Alert, AlertSink, LightCurvePoint
from trap_core.pipeline.candidates import Candidate
from trap_core.pipeline.catalogue import Catalogue
from trap_core.registry.failures import reporting_failure

_POINTS_IN_ALERT = 200
_PRECEDENCE = {"likely": 0, "variable": 1, "marginal": 2}


@dataclass(frozen=True)
class Due:
    candidate: Candidate
    number: int
    #: The number of the source's earlier alert, or 0.
    previous: int


def choose_alerts(candidates: Sequence[Candidate], catalogue: Catalogue, writer: Writer, config: Config) -> list[Due]:
    """Marks their sources as announced, so call this before the catalogue is saved."""
    settings, due = config.alerts, []
    eligible = [
        each for each in candidates if each.nominee.kind in settings.kinds and (settings.flagged or not each.flags)
    ]
    for candidate in sorted(eligible, key=lambda each: (_PRECEDENCE[each.nominee.kind], -each.nominee.significance)):
        row = candidate.nominee.row
        if catalogue["announced"][row]:
            continue
        same_object = np.append(_counterparts(candidate, catalogue), row)
        if not (catalogue["announced"][same_object].any() and catalogue["last_alert"][row] == 0):
            number = writer.new_ids(schema.alerts.c.alert_number)
            due.append(Due(candidate, number, int(catalogue["last_alert"][same_object].max())))
            catalogue.set(same_object, last_alert=number)
        else:
            catalogue.set(same_object, last_alert=catalogue["last_alert"][same_object].max())
        catalogue.set(same_object, announced=True)
    return due


def raise_alerts(
    due: Sequence[Due],
    catalogue: Catalogue,
    sinks: Sequence[AlertSink],
    writer: Writer,
    connection: Connection,
    config: Config,
    step: int,
) -> bool:
    """Write the alerts, with a delivery for each sink that wants them. Says whether they are held back."""
    held = len(due) > config.alerts.max_per_step
    for each in due:
        alert = _compose(each, catalogue, writer, connection, config, step)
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
    return held


def _counterparts(candidate: Candidate, catalogue: Catalogue) -> sky.Indices:
    """The monitored positions at a blind source, or the blind sources at a monitored position."""
    row = candidate.nominee.row
    others = np.flatnonzero(catalogue["monitored"] != catalogue["monitored"][row])
    apart = sky.separation(
        catalogue["ra"][row], catalogue["decl"][row], catalogue["ra"][others], catalogue["decl"][others]
    )
    return others[apart * sky.ARCSEC_PER_DEGREE <= candidate.nominee.group.frame.beam.major / 2]


def _compose(
    due: Due, catalogue: Catalogue, writer: Writer, connection: Connection, config: Config, step: int
) -> Alert:
    nominee = due.candidate.nominee
    row, frame, measured = nominee.row, nominee.group.frame, nominee.group.measured
    source_id = int(catalogue["source_id"][row])
    column = schema.associations.c
    query = lightcurve_rows(Scope(writer.dataset_id, source_id=source_id))[0].where(column.stokes == "I")
    points = connection.execute(
        query.order_by(None).order_by(column.measurement_id.desc()).limit(_POINTS_IN_ALERT)
    ).all()
    latest = next((point for point in points if point.band_id == frame.band_id), None)
    floor = config.association.systematic_arcsec
    statistical = np.nan_to_num(max(catalogue["ra_err"][row], catalogue["decl_err"][row]))
    named = catalogue["source_id"][np.append(row, _counterparts(due.candidate, catalogue))].tolist()

    def alert_id(number: int) -> str:
        return str(uuid.uuid5(uuid.UUID(writer.uuid), str(number)))

    return Alert(
        alert_id=alert_id(due.number),
        previous_id=alert_id(due.previous) if due.previous else None,
        dataset=writer.name,
        step=step,
        source_id=source_id,
        name=next(filter(None, map(catalogue.names.get, named)), None),
        kind=nominee.kind,
        significance=float(nominee.significance),
        ra=float(catalogue["ra"][row]),
        dec=float(catalogue["decl"][row]),
        position_err=math.hypot(statistical, frame.beam.major / 10 if floor is None else floor),
        time=frame.time,
        created=datetime.now(UTC),
        image_id=frame.image_id,
        telescope=frame.plane.telescope,
        freq=frame.plane.freq,
        peak_flux=float(measured.peak_flux[nominee.index]),
        peak_flux_err=float(measured.peak_flux_err[nominee.index]),
        v=latest.v if latest else None,
        eta=latest.eta if latest else None,
        flags=due.candidate.flags,
        matches=due.candidate.matches,
        light_curve=tuple(
            LightCurvePoint(point.time.replace(tzinfo=UTC), point.freq, point.int_flux, point.int_flux_err, point.kind)
            for point in sorted(points, key=lambda point: (point.time, point.measurement_id))
        ),
    )

"""Taking an alert back."""

import json
import logging
import uuid
from dataclasses import replace
from datetime import UTC, datetime

from sqlalchemy import Executable, select

from trap_core.alerts.outbox import Outbox, alert_codec, encode_note
from trap_core.archive.batch import stored
from trap_core.archive.schema import alerts, deliveries
from trap_core.errors import ConfigError

_log = logging.getLogger(__name__)


def retract(outbox: Outbox, alert_id: str, reason: str | None) -> str:
    """Put a retraction into the outbox for each sink that may have sent the alert, and give its id.

    Its number is the negative of the alert's, so it needs none from the run that may be writing the dataset.
    """
    own, theirs = alerts.c.dataset_id == outbox.dataset_id, deliveries.c.dataset_id == outbox.dataset_id
    # An IVORN ends in the id.
    wanted = stored(alert_id.rpartition("#")[2].strip().lower())
    with outbox.database.explained(), outbox.database.reading.connect() as connection:
        if (row := connection.execute(select(alerts).where(own, alerts.c.alert_id == wanted)).first()) is None:
            raise ConfigError(f"The dataset has no alert {alert_id!r}; `trap-pipeline alerts list` shows their ids.")
        if (number := row.alert_number) < 0:
            raise ConfigError(f"{alert_id} is a retraction, and cannot be taken back; its alert stays retracted.")
        if known := connection.scalar(select(alerts.c.alert_id).where(own, alerts.c.alert_number == -number)):
            _log.info(f"The alert {row.alert_id} has been retracted already.")
            return str(known)
        sent = connection.execute(select(deliveries).where(theirs, deliveries.c.alert_number == number)).all()

    retraction = replace(
        alert_codec().validate_json(row.payload),
        alert_id=str(uuid.uuid5(uuid.UUID(row.alert_id), "retraction")),
        previous_id=row.alert_id,
        created=datetime.now(UTC),
        retraction=True,
        reason=stored(reason),
    )
    key = {"dataset_id": outbox.dataset_id, "alert_number": -number}
    about = {"step": row.step, "source_id": row.source_id, "kind": "retract", "alert_id": retraction.alert_id}
    unsent = theirs, deliveries.c.alert_number == number, deliveries.c.status.in_(["pending", "held"])
    changes: list[Executable] = [
        alerts.insert().values(**key, **about, payload=alert_codec().dump_json(retraction).decode()),
        deliveries.update().where(*unsent).values(status="discarded"),
    ]
    # One that is pending may be on its way this moment, and a failed attempt may have reached some readers.
    for each in (each for each in sent if each.attempts or each.status == "pending"):
        note = encode_note({"retracts": json.loads(each.note or "{}")})
        changes.append(deliveries.insert().values(**key, sink=each.sink, status="pending", attempts=0, note=note))
    outbox.change(changes)
    return str(retraction.alert_id)

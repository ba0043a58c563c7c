"""Alerts whose event a rebuild no longer found. If the event shows again soon, it needs no second alert."""

from collections.abc import Sequence

from trap_core import sky
from trap_core.alerts.compose import DueAlert
from trap_core.alerts.outbox import alert_codec
from trap_core.archive.batch import stored
from trap_core.archive.schema import alerts, deliveries, images
from trap_core.archive.writer import Writer
from trap_core.config import Config


def revive_lapsed_alert(due: DueAlert, fields: Sequence[int], writer: Writer, config: Config) -> int | None:
    """The number of a lapsed alert for the same event, if one went out and was not retracted.

    It is the same if it lies at the same place, and the ``fields`` there have had too few images in between for an
    episode to end.
    """
    number = alerts.c.alert_number
    sent = writer.select(deliveries, deliveries.c.alert_number).where(deliveries.c.status == "delivered")
    for row in writer.fetch(writer.select(alerts, number, alerts.c.payload).where(alerts.c.lapsed).order_by(number)):
        alert = alert_codec().validate_json(row.payload)
        apart = sky.separation(alert.ra, alert.dec, due.about["ra"], due.about["dec"]) * sky.ARCSEC_PER_DEGREE
        if apart > config.alerts.same_event_beams * due.image.beam.major:
            continue
        first, last = sorted(map(stored, (alert.time, due.image.time)))
        between = (
            writer.select(images, images.c.start_time)
            .distinct()
            .where(
                images.c.start_time > first,
                images.c.start_time < last,
                images.c.field_id.in_(fields),
                images.c.status == "processed",
            )
        )
        if (
            len(writer.fetch(between.limit(config.transients.quiet_points))) < config.transients.quiet_points
            and writer.fetch(sent.where(deliveries.c.alert_number == row.alert_number))
            and not writer.fetch(writer.select(alerts, number).where(number == -row.alert_number))
        ):
            writer.batch.update(alerts, alert_number=row.alert_number, lapsed=False)
            return int(row.alert_number)
    return None

"""Matching the events that a rebuild finds with the alerts that have been raised, so that none is sent twice."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from trap_core import sky
from trap_core.alerts.compose import DueAlert, raise_alerts
from trap_core.alerts.outbox import alert_codec
from trap_core.archive.batch import stored
from trap_core.archive.schema import alerts, deliveries, images, sources
from trap_core.archive.writer import Writer
from trap_core.pipeline.rebuild.new_dataset import NewDataset
from trap_core.pipeline.records import WITHDRAWN

_ALERTS_AT_ONCE = 100


class _Event(NamedTuple):
    source_id: int
    ra: float
    dec: float
    time: datetime


class _OldAlert(NamedTuple):
    number: int
    alert_id: str
    event: _Event
    retracted: bool


@dataclass
class Outcome:
    raised: int = 0
    held: int = 0
    unsent: int = 0
    #: The ids of the alerts that are not retracted, and at whose place there is no event any more.
    unfounded: list[str] = field(default_factory=list)


def settle_alerts(dataset: NewDataset, source_ids: Mapping[int, int], send: bool) -> Outcome:
    """With ``send``, each event that has had no alert gets one. Otherwise it is left open for one."""
    writer, config, old = dataset.writer, dataset.providers.config, _old_alerts(dataset.writer)
    found, reach = [], []
    for _, image_id, due in dataset.events:
        image = dataset.earlier.image(image_id)
        found.append(_Event(source_ids[due.about["source_id"]], due.about["ra"], due.about["dec"], image.time))
        reach.append(config.alerts.same_event_beams * image.beam.major / sky.ARCSEC_PER_DEGREE)
    near = _near(found, reach, old)
    matches = _one_to_one([(n, k) for n, k in near if not _is_void(old[k], writer)], found, old)

    outcome, last = Outcome(), max((each.number for each in old), default=0)
    per_step = Counter(step for n, (step, _, _) in enumerate(dataset.events) if n not in matches)
    # For the number of each event during the rebuild: the latest real alert of its source, and whether that is its own.
    final: dict[int, tuple[int, bool]] = {0: (0, False)}
    for n, (step, image_id, due) in enumerate(dataset.events):
        if n in matches:
            final[due.number] = old[matches[n]].number, True
        elif send:
            about = {**due.about, "source_id": found[n].source_id}
            alert = DueAlert(
                last := last + 1, final[due.previous][0], dataset.earlier.image(image_id), due.measurement_id, about
            )
            held = per_step[step] > config.alerts.max_per_step
            with writer.transaction():
                raise_alerts([alert], dataset.providers.registry, held, writer, step)
            final[due.number], outcome.raised, outcome.held = (last, True), outcome.raised + 1, outcome.held + held
        else:
            final[due.number], outcome.unsent = (final[due.previous][0], False), outcome.unsent + 1

    matched, anywhere = set(matches.values()), {k for _, k in near}
    lapsed = [each for k, each in enumerate(old) if k not in matched]
    outcome.unfounded = [each.alert_id for k, each in enumerate(old) if k not in anywhere and not each.retracted]
    _mark_sources(final, lapsed, writer)
    _mark_lapsed([each.number for each in lapsed], writer)
    return outcome


def _old_alerts(writer: Writer) -> list[_OldAlert]:
    number, found = alerts.c.alert_number, list[_OldAlert]()
    retracted = {-row[0] for row in writer.fetch(writer.select(alerts, number).where(number < 0))}
    query = writer.select(alerts, number, alerts.c.payload).order_by(number).limit(_ALERTS_AT_ONCE)
    while rows := writer.fetch(query.where(number > (found[-1].number if found else 0))):
        for row in rows:
            alert = alert_codec().validate_json(row.payload)
            event = _Event(alert.source_id, alert.ra, alert.dec, alert.time)
            found.append(_OldAlert(row.alert_number, alert.alert_id, event, row.alert_number in retracted))
    return found


def _near(found: Sequence[_Event], reach: Sequence[float], old: Sequence[_OldAlert]) -> list[tuple[int, int]]:
    """Each event with each alert of its source or its place."""
    ours, theirs = (
        sky.to_vectors([each.ra for each in some], [each.dec for each in some]).reshape(-1, 3)
        for some in (found, [each.event for each in old])
    )
    own, other = sky.pairs_within(ours, theirs, max(reach, default=0))
    close = sky.angle_between(ours[own], theirs[other]) <= np.array(reach)[own]
    by_source: dict[int, list[int]] = {}
    for k, each in enumerate(old):
        by_source.setdefault(each.event.source_id, []).append(k)
    same_source = ((n, k) for n, each in enumerate(found) for k in by_source.get(each.source_id, ()))
    return sorted({*zip(own[close].tolist(), other[close].tolist(), strict=True), *same_source})


def _is_void(alert: _OldAlert, writer: Writer) -> bool:
    """It was retracted and its image withdrawn, so it says nothing of any other event there."""
    then = images.c.start_time == stored(alert.event.time), images.c.status == WITHDRAWN
    return alert.retracted and bool(writer.fetch(writer.select(images, images.c.image_id).where(*then)))


def _one_to_one(pairs: list[tuple[int, int]], found: Sequence[_Event], old: Sequence[_OldAlert]) -> dict[int, int]:
    """The closest in time first. Other settings or images may have moved the moment at which an event is noticed."""
    matches, taken = dict[int, int](), set()
    for n, k in sorted(pairs, key=lambda pair: abs(found[pair[0]].time - old[pair[1]].event.time)):
        if n not in matches and k not in taken:
            matches[n] = k
            taken.add(k)
    return matches


def _mark_sources(final: Mapping[int, tuple[int, bool]], lapsed: Sequence[_OldAlert], writer: Writer) -> None:
    column, marks = sources.c, {}
    for row in writer.fetch(
        writer.select(sources, *column["source_id", "last_alert", "announced"]).where(column.last_alert > 0)
    ):
        number, is_own = final[row.last_alert]
        marks[row.source_id] = number or None, is_own and row.announced
    # A source whose alert has lapsed still cites it in its next one.
    for alert in reversed(lapsed):
        if not marks.get(source_id := alert.event.source_id, [None])[0] and writer.fetch(
            writer.select(sources, column.source_id).where(column.source_id == source_id)
        ):
            marks[source_id] = alert.number, False
    numbers, announced = ([each[n] for each in marks.values()] for n in (0, 1))
    writer.batch.update(sources, len(marks), source_id=list(marks), last_alert=numbers, announced=announced)


def _mark_lapsed(numbers: list[int], writer: Writer) -> None:
    """An alert that has not gone out, and whose event is gone, is held back."""
    own, theirs = (table.c.dataset_id == writer.dataset_id for table in (alerts, deliveries))
    with writer.transaction() as connection:
        connection.execute(alerts.update().where(own, alerts.c.lapsed).values(lapsed=False))
        writer.batch.update(alerts, len(numbers), alert_number=numbers, lapsed=True)
    with writer.transaction() as connection:
        lapsed = writer.select(alerts, alerts.c.alert_number).where(alerts.c.lapsed)
        waiting = deliveries.c.status == "pending", deliveries.c.alert_number.in_(lapsed)
        connection.execute(deliveries.update().where(theirs, *waiting).values(status="held"))

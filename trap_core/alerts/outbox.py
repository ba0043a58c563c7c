"""Alerts in the archive, and the record of their delivery to each sink."""

import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from threading import Lock
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from sqlalchemy import Executable, case, func, select

from trap_core.archive.batch import stored
from trap_core.archive.database import Database
from trap_core.archive.queries import on
from trap_core.archive.results import Heading, Results
from trap_core.archive.schema import alerts, deliveries
from trap_core.contracts import Alert

_FROM_ALERT = {"time": datetime, "ra": float, "dec": float, "peak_flux": float, "significance": float, "name": str}
_CHUNK_ROWS = 500
#: What the alerts of one parcel share. A retraction travels alone.
_PARCEL = case((alerts.c.alert_number < 0, alerts.c.alert_number), else_=alerts.c.step)


@cache
def alert_codec() -> TypeAdapter[Any]:
    # By default an infinity would be written as null, and the alert could never be read again.
    # pydantic takes no config for a bare dataclass, hence the union.
    return TypeAdapter(Alert | None, config=ConfigDict(ser_json_inf_nan="strings"))


def encode_note(note: dict[str, Any]) -> str | None:
    return json.dumps(note, sort_keys=True) if note else None


@dataclass(frozen=True)
class Parcel:
    """The alerts of one time step, or one retraction, that wait for one sink."""

    sink: str
    #: The time step, or the number of the retraction.
    key: int
    numbers: tuple[int, ...]
    payloads: tuple[str, ...]
    #: The sink may change these.
    notes: tuple[dict[str, Any], ...]

    def alerts(self) -> list[Alert]:
        return [alert_codec().validate_json(payload) for payload in self.payloads]


class Outbox:
    def __init__(self, database: Database, dataset_id: int) -> None:
        self.database = database
        self.dataset_id = dataset_id
        self._own = deliveries.c.dataset_id == dataset_id
        # Some databases abort one of two transactions that change a table at once.
        self._changing = Lock()

    def next_parcel(self, sink: str, passed_over: Collection[int] = ()) -> Parcel | None:
        """Retractions, then the oldest. With some to pass over, the least tried of the rest, so each gets a turn."""
        column = deliveries.c
        pending = (
            select(alerts.c.alert_number, alerts.c.payload, column.note)
            .join_from(deliveries, alerts, on(deliveries, alerts, "alert_number"))
            .where(self._own, column.sink == sink, column.status == "pending")
        )
        choice = pending.with_only_columns(_PARCEL)
        if passed_over:
            choice = choice.where(_PARCEL.not_in(list(passed_over))).order_by(column.attempts)
        with self.database.explained(), self.database.reading.connect() as connection:
            if (key := connection.scalar(choice.order_by(column.alert_number).limit(1))) is None:
                return None
            rows = connection.execute(pending.where(_PARCEL.in_([key])).order_by(column.alert_number)).all()
        numbers, payloads, notes = zip(*rows, strict=True)
        return Parcel(sink, key, numbers, payloads, tuple(json.loads(note or "{}") for note in notes))

    def record_attempt(self, parcel: Parcel, error: str | None) -> None:
        column, by_note = deliveries.c, dict[str | None, list[int]]()
        for number, note in zip(parcel.numbers, parcel.notes, strict=True):
            by_note.setdefault(encode_note(note), []).append(number)
        # What another process has delivered meanwhile stays so. What it has discarded, but went out, is on record.
        open_to = ["pending", "discarded"] if error is None else ["pending"]
        change = (
            deliveries.update()
            .where(self._own, column.sink == parcel.sink, column.status.in_(open_to))
            .values(
                status="delivered" if error is None else "pending",
                attempts=column.attempts + 1,
                last_attempt=stored(datetime.now(UTC)),
                last_error=stored(error),
            )
        )
        self.change([change.where(column.alert_number.in_(each)).values(note=note) for note, each in by_note.items()])

    def give_up(self, parcel: Parcel, reason: str) -> None:
        chosen = self._own, deliveries.c.sink == parcel.sink, deliveries.c.alert_number.in_(parcel.numbers)
        self.change([deliveries.update().where(*chosen).values(status="discarded", last_error=reason)])

    def release(self, step: int | None = None) -> None:
        """Let the held alerts go, or only those of one time step."""
        self._move(["held"], "pending", step)

    def discard(self, statuses: Sequence[str], step: int | None = None) -> int:
        """Give up the alerts that have one of these statuses, or only one time step's. Gives how many there were."""
        return self._move(statuses, "discarded", step)

    def _move(self, statuses: Sequence[str], status: str, step: int | None) -> int:
        """Retractions are left alone."""
        column = deliveries.c
        chosen = [self._own, column.status.in_(statuses), column.alert_number > 0]
        if step is not None:
            of_step = select(alerts.c.alert_number).where(alerts.c.dataset_id == self.dataset_id, alerts.c.step == step)
            chosen.append(column.alert_number.in_(of_step))
        with self.database.explained(), self.database.reading.connect() as connection:
            count = len(connection.scalars(select(column.alert_number).where(*chosen).distinct()).all())
        self.change([deliveries.update().where(*chosen).values(status=status)])
        return count

    def counts(self, status: str) -> dict[str, int]:
        """How many alerts have this status, for each sink that has any."""
        query = select(deliveries.c.sink, func.count()).where(self._own, deliveries.c.status == status)
        with self.database.explained(), self.database.reading.connect() as connection:
            return {sink: count for sink, count in connection.execute(query.group_by(deliveries.c.sink)).all()}  # noqa: C416

    def listing(self, status: str | None = None) -> Results:
        """A row for each alert and sink. An alert that no sink wanted has one with no sink."""
        kinds = {"alert_id": str, "step": int, "source_id": int, "kind": str, **_FROM_ALERT}
        kinds |= {"sink": str, "status": str, "attempts": int, "last_attempt": datetime, "last_error": str}
        kinds |= {"previous_id": str}
        return Results([Heading(name, kind) for name, kind in kinds.items()], self._rows(list(kinds), status))

    def _rows(self, names: list[str], status: str | None) -> Iterator[list[list[Any]]]:
        column = deliveries.c
        query = (
            select(alerts, column.sink, column.status, column.attempts, column.last_attempt, column.last_error)
            .outerjoin_from(alerts, deliveries, on(alerts, deliveries, "alert_number"))
            .where(alerts.c.dataset_id == self.dataset_id, *([column.status == status] if status else []))
            .order_by(func.abs(alerts.c.alert_number), alerts.c.alert_number.desc(), column.sink)
        )
        with self.database.explained(), self.database.reading.connect() as connection:
            for chunk in connection.execute(query).partitions(_CHUNK_ROWS):
                pairs = [(row, alert_codec().validate_json(row.payload)) for row in chunk]
                yield [[getattr(row if name in row._fields else alert, name) for name in names] for row, alert in pairs]

    def change(self, statements: Sequence[Executable]) -> None:
        """In one transaction, which needs no hold on the dataset."""
        with self._changing, self.database.explained(), self.database.writing.begin() as connection:
            for statement in statements:
                connection.execute(statement)

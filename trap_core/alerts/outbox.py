"""Alerts in the archive, and the record of their delivery to each sink."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from threading import Lock
from typing import Any

from pydantic import ConfigDict, TypeAdapter
from sqlalchemy import Update, func, select

from trap_core.archive.batch import stored
from trap_core.archive.database import Database
from trap_core.archive.queries import on
from trap_core.archive.results import Heading, Results
from trap_core.archive.schema import alerts, deliveries
from trap_core.contracts import Alert

_FROM_ALERT = {"time": datetime, "ra": float, "dec": float, "peak_flux": float, "significance": float, "name": str}
_CHUNK_ROWS = 500


@cache
def alert_codec() -> TypeAdapter[Any]:
    # By default an infinity would be written as null, and the alert could never be read again.
    # pydantic takes no config for a bare dataclass, hence the union.
    return TypeAdapter(Alert | None, config=ConfigDict(ser_json_inf_nan="strings"))


@dataclass(frozen=True)
class Parcel:
    """The alerts of one time step that wait for one sink."""

    sink: str
    step: int
    numbers: tuple[int, ...]
    payloads: tuple[str, ...]

    def alerts(self) -> list[Alert]:
        return [alert_codec().validate_json(payload) for payload in self.payloads]


class Outbox:
    def __init__(self, database: Database, dataset_id: int) -> None:
        self.database = database
        self._dataset_id = dataset_id
        self._own = deliveries.c.dataset_id == dataset_id
        # Some databases abort one of two transactions that change a table at once.
        self._changing = Lock()

    def next_parcel(self, sink: str, passed_over: Collection[int] = ()) -> Parcel | None:
        """The oldest. With some steps to pass over, the least tried of the rest, so that each gets its turn."""
        column = deliveries.c
        pending = (
            select(alerts.c.alert_number, alerts.c.step, alerts.c.payload)
            .join_from(deliveries, alerts, on(deliveries, alerts, "alert_number"))
            .where(self._own, column.sink == sink, column.status == "pending")
        )
        choice = pending.with_only_columns(alerts.c.step)
        if passed_over:
            choice = choice.where(alerts.c.step.not_in(list(passed_over))).order_by(column.attempts)
        with self.database.explained(), self.database.reading.connect() as connection:
            if (step := connection.scalar(choice.order_by(column.alert_number).limit(1))) is None:
                return None
            rows = connection.execute(pending.where(alerts.c.step == step).order_by(column.alert_number)).all()
        return Parcel(sink, step, tuple(row.alert_number for row in rows), tuple(row.payload for row in rows))

    def record_attempt(self, parcel: Parcel, error: str | None) -> None:
        column = deliveries.c
        # A step's alerts have consecutive numbers. What another process has delivered meanwhile stays so.
        self._change(
            deliveries.update()
            .where(self._own, column.sink == parcel.sink, column.status == "pending")
            .where(column.alert_number.between(parcel.numbers[0], parcel.numbers[-1]))
            .values(
                status="delivered" if error is None else "pending",
                attempts=column.attempts + 1,
                last_attempt=stored(datetime.now(UTC)),
                last_error=stored(error),
            )
        )

    def release(self, step: int | None = None) -> None:
        """Let the held alerts go, or only those of one time step."""
        change = deliveries.update().where(self._own, deliveries.c.status == "held").values(status="pending")
        if step is not None:
            of_step = select(alerts.c.alert_number).where(
                alerts.c.dataset_id == self._dataset_id, alerts.c.step == step
            )
            change = change.where(deliveries.c.alert_number.in_(of_step))
        self._change(change)

    def counts(self, status: str) -> dict[str, int]:
        """How many alerts have this status, for each sink that has any."""
        query = select(deliveries.c.sink, func.count()).where(self._own, deliveries.c.status == status)
        with self.database.explained(), self.database.reading.connect() as connection:
            return {sink: count for sink, count in connection.execute(query.group_by(deliveries.c.sink)).all()}  # noqa: C416

    def listing(self, status: str | None = None) -> Results:
        """A row for each alert and sink. An alert that no sink wanted has one with no sink."""
        kinds = {"alert_id": str, "step": int, "source_id": int, "kind": str, **_FROM_ALERT}
        kinds |= {"sink": str, "status": str, "attempts": int, "last_attempt": datetime, "last_error": str}
        return Results([Heading(name, kind) for name, kind in kinds.items()], self._rows(list(kinds), status))

    def _rows(self, names: list[str], status: str | None) -> Iterator[list[list[Any]]]:
        column = deliveries.c
        query = (
            select(alerts, column.sink, column.status, column.attempts, column.last_attempt, column.last_error)
            .outerjoin_from(alerts, deliveries, on(alerts, deliveries, "alert_number"))
            .where(alerts.c.dataset_id == self._dataset_id, *([column.status == status] if status else []))
            .order_by(alerts.c.alert_number, column.sink)
        )
        with self.database.explained(), self.database.reading.connect() as connection:
            for chunk in connection.execute(query).partitions(_CHUNK_ROWS):
                pairs = [(row, alert_codec().validate_json(row.payload)) for row in chunk]
                yield [[getattr(alert if name in _FROM_ALERT else row, name) for name in names] for row, alert in pairs]

    def _change(self, change: Update) -> None:
        with self._changing, self.database.explained(), self.database.writing.begin() as connection:
            connection.execute(change)

"""One consistent view of a dataset, from which the exported tables are streamed."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from numbers import Integral
from typing import Any

from sqlalchemy import Connection, func, select

from trap_core.archive import schema, version
from trap_core.archive.batch import stored
from trap_core.archive.cone import Cone
from trap_core.archive.database import Database
from trap_core.archive.queries import TABLES, Query, Scope
from trap_core.archive.results import Chunk, Heading, Results
from trap_core.archive.vetting.derived import with_derived
from trap_core.errors import ConfigError, suggestion

_log = logging.getLogger(__name__)
CHUNK_ROWS = 10_000
#: The metrics that have columns of their own; the others are kept as JSON.
COLUMN_METRICS = ("v", "eta", "p_variable")
AsOf = int | str | datetime | None


class Snapshot:
    def __init__(self, connection: Connection, dataset_id: int) -> None:
        self.connection = connection
        self.dataset_id = dataset_id
        #: Those of streams that were not read to their end, which must close before the transaction does.
        self.cursors = ExitStack()

    def scope(self, cone: Sequence[float] | None = None, as_of: AsOf = None, source: int | None = None) -> Scope:
        steps = schema.steps
        own = select(steps.c.step, steps.c.max_drift).where(steps.c.dataset_id == self.dataset_id)
        last_step, max_drift = self.connection.execute(own.order_by(steps.c.step.desc()).limit(1)).first() or (0, 0.0)
        step = self._step_of(as_of)
        if step is not None and step > last_step:
            _log.warning(f"The last step is {last_step}, so this is the present; write a time like 2024-01-31T12:00.")
        step = None if step is None or step >= last_step else max(step, 0)
        then = own.with_only_columns(steps.c.n_measurements).where(steps.c.step == step)
        return Scope(
            self.dataset_id,
            step,
            None if cone is None else Cone.of(cone),
            max_drift,
            # An id beyond what a database can hold matches nothing, like any other unknown one.
            None if source is None else int(source) if 0 <= int(source) < 2**63 else 0,
            None if step is None else self.connection.scalar(then),
        )

    def table(self, name: str, scope: Scope) -> Results:
        results = self.results(TABLES[name](scope))
        return with_derived(results, self.connection, scope) if name == "sources" else results

    def warn_of_unknown_source(self, source: int | None) -> None:
        table = schema.sources
        wanted = table.c.dataset_id == self.dataset_id, table.c.source_id == self.scope(source=source).source_id
        if source is not None and not self.connection.scalar(select(table.c.source_id).where(*wanted)):
            _log.warning(f"The dataset has no source {source}, so the table is empty; `export sources` lists them.")

    def results(self, queries: Sequence[Query]) -> Results:
        """The rows of queries with equal columns, one after another. A column ``metrics`` is spread out."""
        headings = [Heading(column.name, column.type.python_type) for column in queries[0].selected_columns]
        chunks = (chunk for query in queries for chunk in self._chunks(query))
        if "metrics" not in (known := [heading.name for heading in headings]):
            return Results(headings, chunks)
        names, at = self._further_metrics(), known.index("metrics")
        spread = (
            [(*row[:at], *map(json.loads(row[at] or "{}").get, names), *row[at + 1 :]) for row in chunk]
            for chunk in chunks
        )
        return Results([*headings[:at], *(Heading(name, float) for name in names), *headings[at + 1 :]], spread)

    def _chunks(self, query: Query) -> Iterator[Chunk]:
        if query.get_execution_options().get("sort_by_url"):
            # Here, because databases disagree on the order of text.
            if rows := self.connection.execute(query).all():
                yield sorted(rows, key=lambda row: (row.url, row.plane or 0, row.reason or ""))
            return
        result = self.connection.execute(query, execution_options={"yield_per": CHUNK_ROWS})
        yield from self.cursors.enter_context(result).partitions(CHUNK_ROWS)

    def _further_metrics(self) -> list[str]:
        runs = schema.runs
        latest = select(runs.c.metric_layout).where(runs.c.dataset_id == self.dataset_id).order_by(runs.c.run_id.desc())
        layout: list[Any] = json.loads(self.connection.scalar(latest.limit(1)) or "[]")
        return [column for _, _, columns in layout for column in columns if column not in COLUMN_METRICS]

    def _step_of(self, as_of: AsOf) -> int | None:
        if as_of is None:
            return None
        if isinstance(as_of, Integral) or (isinstance(as_of, str) and as_of.strip().isdecimal()):
            return int(as_of)
        try:
            time = stored(as_of if isinstance(as_of, datetime) else datetime.fromisoformat(str(as_of).strip()))
        except (ValueError, OverflowError):
            raise ConfigError(f"As-of takes a step number or an ISO 8601 time, not {as_of!r}.") from None
        steps = schema.steps
        later = (steps.c.dataset_id == self.dataset_id) & (steps.c.start_time > time)
        first_later = self.connection.scalar(select(func.min(steps.c.step)).where(later))
        return None if first_later is None else int(first_later) - 1


def find_dataset(database: Database, name: str) -> int:
    """The dataset's id, once the archive is known to be one that this release can read."""
    version.upgrade_at_first_use(database)
    with database.explained(), database.reading.connect() as connection:
        version.require_current(database, connection)
        known = {row.name: row.dataset_id for row in connection.execute(select(schema.datasets))}
    if name not in known:
        hint = suggestion(name, known) or f" It has: {', '.join(sorted(known)[:20]) or 'none'}."
        raise ConfigError(f"The archive {database} has no dataset {name!r}.{hint}")
    return int(known[name])


@contextmanager
def snapshot(database: Database, dataset_id: int) -> Iterator[Snapshot]:
    with database.explained(), database.reading.connect() as connection:
        view = Snapshot(connection, dataset_id)
        with view.cursors:
            yield view

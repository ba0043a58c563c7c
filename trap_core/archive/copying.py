"""Copying datasets from one archive to another, whatever their databases."""

import hashlib
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from typing import Any

from sqlalchemy import Connection, Row, Table, column, func, select

from trap_core.archive import schema, version
from trap_core.archive.database import Database
from trap_core.archive.snapshot import CHUNK_ROWS, find_dataset
from trap_core.archive.writer import lock_dataset
from trap_core.contracts import Columns
from trap_core.errors import ArchiveError

#: For the tables in which a row can be a megabyte.
_LARGE_ROWS_AT_ONCE = 50
Progress = Callable[[int, int | None], None]


def copy_datasets(
    source: Database, destination: Database, only: str | None = None, progress: Progress = lambda done, total: None
) -> Iterator[tuple[str, int | None]]:
    """Copy every dataset or one, each in a transaction of its own, as the source stood at the start.

    Gives each name with the rows copied, or with ``None`` if the destination had just that dataset already. An earlier
    copy of a dataset is brought up to date.
    """
    version.upgrade_at_first_use(source, in_place=False)
    wanted = select(schema.datasets).order_by(schema.datasets.c.dataset_id)
    if only is not None:
        wanted = wanted.where(schema.datasets.c.dataset_id == find_dataset(source, only))
    with source.explained(), source.reading.connect() as reading:
        version.require_current(source, reading)
        datasets = reading.execute(wanted).all()
        with destination.explained():
            version.create_if_empty(destination)
            with destination.reading.connect() as theirs:
                version.require_current(destination, theirs)
                for dataset in datasets:
                    _earlier_copy(dataset, reading, theirs, destination)
        for dataset in datasets:
            yield dataset.name, _store(dataset, source, reading, destination, progress)


def _earlier_copy(dataset: Row[Any], reading: Connection, theirs: Connection, destination: Database) -> int | None:
    """The id of the destination's dataset of this name, if it has one. It must hold nothing that the source lacks."""
    copy = theirs.execute(select(schema.datasets).where(schema.datasets.c.name == dataset.name)).first()
    if copy and not (copy.uuid == dataset.uuid and _is_behind(_history(theirs, copy), _history(reading, dataset))):
        raise ArchiveError(
            f"The archive {destination} already has a different dataset {dataset.name!r}, or one that has gone on by "
            "itself, so nothing was copied; choose an empty database, or another dataset with --dataset."
        )
    return int(copy.dataset_id) if copy else None


def _history(connection: Connection, dataset: Row[Any]) -> tuple[set[Any], Any, int]:
    """Its runs, alerts, deliveries and verdicts, none of which is ever deleted; its last run; and its last step."""
    runs, sent = schema.runs.c, schema.deliveries.c
    queries = [
        select(runs.started, runs.run_id),
        select(*schema.alerts.c["alert_number", "alert_id"]),
        select(sent.alert_number, sent.sink).where(sent.status == "delivered"),
        select(*schema.verdicts.c["source_id", "verdict_number", "created"]),
        select(func.max(schema.steps.c.step)),
    ]
    own = column("dataset_id") == dataset.dataset_id
    *facts, ((step,),) = (set(map(tuple, connection.execute(query.where(own)))) for query in queries)
    return set().union(*facts), max(facts[0], key=lambda run: run[1], default=None), step or 0


def _is_behind(copy: tuple[set[Any], Any, int], original: tuple[set[Any], Any, int]) -> bool:
    return copy[0] <= original[0] and (copy[1] != original[1] or copy[2] <= original[2])


def _chunks(database: Database, connection: Connection, table: Table, dataset_id: int) -> Generator[Columns]:
    """Without the dataset's id, which differs from archive to archive."""
    size = _LARGE_ROWS_AT_ONCE if table in (schema.alerts, schema.image_maps) else CHUNK_ROWS
    names = [name for name in table.c.keys() if name != "dataset_id"]  # noqa: SIM118
    query = select(*table.c[*names]).where(table.c.dataset_id == dataset_id).order_by(*table.primary_key)
    with database.explained(), connection.execute(query, execution_options={"yield_per": size}) as result:
        for rows in result.partitions(size):
            yield dict(zip(names, zip(*rows, strict=True), strict=True))


def _digest(chunks: Generator[Columns]) -> int:
    """The same for any order of the rows, since databases disagree on the order of text."""
    with closing(chunks):
        rows = (row for chunk in chunks for row in zip(*chunk.values(), strict=True))
        return sum(int.from_bytes(hashlib.sha256(repr(row).encode()).digest()) for row in rows)


def _store(
    dataset: Row[Any], source: Database, reading: Connection, destination: Database, progress: Progress
) -> int | None:
    """Of an earlier copy, only the tables that differ are written."""
    copied, tables = 0, list(schema.metadata.tables.values())
    with destination.explained(), ExitStack() as stack:
        connection = stack.enter_context(destination.writing.connect())
        lock_dataset(destination, connection, dataset.name, stack)
        with destination.reading.connect() as theirs:
            if (dataset_id := _earlier_copy(dataset, reading, theirs, destination)) is not None:
                sides = (source, reading, dataset.dataset_id), (destination, theirs, dataset_id)
                tables = [
                    each for each in tables if len({_digest(_chunks(*side[:2], each, side[2])) for side in sides}) > 1
                ]
        with connection.begin():
            is_new = dataset_id is None
            dataset_id = dataset_id or (connection.scalar(select(func.max(schema.datasets.c.dataset_id))) or 0) + 1
            for table in tables:
                if not is_new:
                    connection.execute(table.delete().where(table.c.dataset_id == dataset_id))
                with closing(_chunks(source, reading, table, dataset.dataset_id)) as chunks:
                    for columns in chunks:
                        count = len(next(iter(columns.values())))
                        destination.dialect.insert(connection, table, {"dataset_id": [dataset_id] * count, **columns})
                        progress(copied := copied + count, None)
    return copied if tables else None

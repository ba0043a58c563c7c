"""Copying datasets from one archive to another, whatever their databases."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from typing import Any

from sqlalchemy import Connection, Row, Table, func, select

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

    Gives each name with the rows copied, or with ``None`` if the destination had just that dataset already.
    """
    version.upgrade_at_first_use(source, in_place=False)
    wanted = select(schema.datasets).order_by(schema.datasets.c.dataset_id)
    if only is not None:
        wanted = wanted.where(schema.datasets.c.dataset_id == find_dataset(source, only))
    with source.explained(), source.reading.connect() as reading:
        version.require_current(source, reading)
        datasets = reading.execute(wanted).all()
        extents = [_extent(reading, dataset) for dataset in datasets]
        with destination.explained():
            version.create_if_empty(destination)
            present = _already_in(destination, datasets, extents)
        for dataset in datasets:
            if dataset.name in present:
                yield dataset.name, None
                continue
            with closing(_chunks(source, reading, dataset.dataset_id)) as chunks:
                yield dataset.name, _store(chunks, destination, dataset.name, progress)


def _extent(connection: Connection, dataset: Row[Any]) -> tuple[Any, ...]:
    """Equal for two copies of a dataset if neither has gone on since."""
    last = (
        connection.scalar(select(func.max(column)).where(column.table.c.dataset_id == dataset.dataset_id))
        for column in (schema.steps.c.step, schema.runs.c.run_id, schema.runs.c.started)
    )
    return dataset.uuid, *last


def _already_in(destination: Database, datasets: Sequence[Row[Any]], extents: Sequence[tuple[Any, ...]]) -> set[str]:
    with destination.reading.connect() as connection:
        version.require_current(destination, connection)
        theirs = {row.name: _extent(connection, row) for row in connection.execute(select(schema.datasets)).all()}
    for dataset, extent in zip(datasets, extents, strict=True):
        if theirs.get(dataset.name, extent) != extent:
            raise ArchiveError(
                f"The archive {destination} already has a different dataset {dataset.name!r}, so nothing was copied; "
                "choose an empty database, or another dataset with --dataset."
            )
    return set(theirs)


def _chunks(source: Database, connection: Connection, dataset_id: int) -> Generator[tuple[Table, Columns]]:
    with source.explained():
        for table in schema.metadata.tables.values():
            size = _LARGE_ROWS_AT_ONCE if table in (schema.alerts, schema.image_maps) else CHUNK_ROWS
            query = select(table).where(table.c.dataset_id == dataset_id).order_by(*table.primary_key)
            with connection.execute(query, execution_options={"yield_per": size}) as result:
                for rows in result.partitions(size):
                    yield table, dict(zip(table.c.keys(), zip(*rows, strict=True), strict=True))


def _store(chunks: Iterator[tuple[Table, Columns]], destination: Database, name: str, progress: Progress) -> int:
    copied = 0
    with destination.explained(), ExitStack() as stack:
        connection = stack.enter_context(destination.writing.connect())
        lock_dataset(destination, connection, name, stack)
        with connection.begin():
            dataset_id = (connection.scalar(select(func.max(schema.datasets.c.dataset_id))) or 0) + 1
            for table, columns in chunks:
                count = len(columns["dataset_id"])
                destination.dialect.insert(connection, table, {**columns, "dataset_id": [dataset_id] * count})
                progress(copied := copied + count, None)
    return copied

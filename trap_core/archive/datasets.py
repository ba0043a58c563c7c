"""The datasets of an archive."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, func, select

from trap_core.archive import version
from trap_core.archive.database import Database
from trap_core.archive.results import Heading, Results
from trap_core.archive.schema import datasets, images, steps

_HEADINGS = [
    Heading("name", str),
    *(Heading(name, int) for name in ("steps", "images", "sources", "measurements")),
    *(Heading(name, datetime) for name in ("first_time", "last_time", "created")),
]


def list_datasets(database: Database) -> Results:
    """One row per dataset, the oldest first."""
    version.upgrade_at_first_use(database)
    with database.explained(), database.reading.connect() as connection:
        version.require_current(database, connection)
        return Results(_HEADINGS, [list(_rows(connection))])


def _rows(connection: Connection) -> Iterator[tuple[Any, ...]]:
    counts = select(steps.c.step, steps.c.n_images, steps.c.n_sources, steps.c.n_measurements)
    for dataset in connection.execute(select(datasets).order_by(datasets.c.dataset_id)).all():
        latest = counts.where(steps.c.dataset_id == dataset.dataset_id).order_by(steps.c.step.desc()).limit(1)
        times = (
            connection.scalar(select(end(images.c.start_time)).where(images.c.dataset_id == dataset.dataset_id))
            for end in (func.min, func.max)
        )
        yield dataset.name, *(connection.execute(latest).first() or (0, 0, 0, 0)), *times, dataset.created

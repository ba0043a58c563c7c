"""Changes to the monitoring list that reach a run through the archive, since only that run may write the dataset."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import TypeVar

import numpy as np
from sqlalchemy import select

from trap_core.archive.batch import Batch
from trap_core.archive.database import Database
from trap_core.archive.schema import monitor_requests
from trap_core.errors import plural
from trap_core.ingest.positions.lists import PositionList
from trap_core.pipeline.monitors import monitor_throughout, stop_monitoring
from trap_core.pipeline.writing.dataset import Dataset

_log = logging.getLogger(__name__)
_POLL_SECONDS = 0.5
T = TypeVar("T")


def leave_request(database: Database, dataset_id: int, change: PositionList | Sequence[int]) -> int:
    """To add these positions, or to stop monitoring these sources. Gives the request's id."""
    batch, request_id = Batch(dataset_id), time.time_ns() // 1000
    values = (
        {"ra": change.ra, "decl": change.dec, "name": change.names}
        if isinstance(change, PositionList)
        else {"source_id": list(change)}
    )
    batch.insert(monitor_requests, len(change), request_id=request_id, entry=np.arange(len(change)), **values)
    with database.explained(), database.writing.begin() as connection:
        batch.flush(connection, database.dialect)
    return request_id


def wait_until_served(database: Database, dataset_id: int, request_id: int, seconds: float) -> bool:
    column, deadline = monitor_requests.c, time.monotonic() + seconds
    query = select(column.entry).where(column.dataset_id == dataset_id, column.request_id == request_id).limit(1)
    while True:
        with database.explained(), database.reading.connect() as connection:
            if connection.execute(query).first() is None:
                return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.1)


def serve_requests(dataset: Dataset) -> None:
    """In order. One that is served twice, after a kill, changes nothing the second time."""
    writer, column = dataset.writer, monitor_requests.c
    waiting = writer.fetch(writer.select(monitor_requests).order_by(column.request_id, column.entry))
    for request_id, (*rows,) in groupby(waiting, lambda row: row.request_id):
        if rows[0].source_id is None:
            ra, dec = np.array([(row.ra, row.decl) for row in rows]).T
            added, _ = monitor_throughout(PositionList(ra, dec, [row.name for row in rows]), dataset)
            _log.info(f"Monitoring {plural(len(added), 'new position')}.")
        else:
            stop_monitoring([row.source_id for row in rows], dataset)
            _log.info(f"No longer monitoring {plural(len(rows), 'position')}.")
        with writer.transaction() as connection:
            served = column.dataset_id == writer.dataset_id, column.request_id == request_id
            connection.execute(monitor_requests.delete().where(*served))


def with_polls(arrivals: Iterable[T], poll: Callable[[], None]) -> Iterator[T]:
    """The arrivals, with a ``poll`` before the first and now and then between two."""
    poll()
    due = time.monotonic() + _POLL_SECONDS
    for arrival in arrivals:
        if time.monotonic() >= due:
            poll()
            due = time.monotonic() + _POLL_SECONDS
        yield arrival
        # Its pixels must not outlive their step.
        del arrival

"""A run's hold on its dataset, which survives a lost connection."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Self, TypeVar

from trap_core.archive.database import Database
from trap_core.archive.schema import runs
from trap_core.archive.writer import DatasetBusy, Writer
from trap_core.errors import ArchiveError
from trap_core.execution.lookahead import ExaminedStep
from trap_core.execution.tasks import Examined
from trap_core.execution.workers import Workers
from trap_core.ingest.scan import Item
from trap_core.ingest.selection import Selection, select
from trap_core.pipeline.provenance import begin_run
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.stages.force_fit import PlaneFailed
from trap_core.pipeline.step import StepResult, work_out_step
from trap_core.pipeline.writing.dataset import Dataset

_log = logging.getLogger(__name__)
T = TypeVar("T")


class Session:
    def __init__(self, database: Database, providers: Providers, allow_changes: bool) -> None:
        self.database = database
        self._providers = providers
        self._writer: Writer | None = None
        self._dataset: Dataset | None = None
        try:
            with database.explained():
                self._writer = Writer(database, providers.config.dataset)
                self.dataset_id = self._writer.dataset_id
                self._run_id = begin_run(self._writer, providers, allow_changes)
        except BaseException:
            self._disconnect()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._disconnect()

    def write(self, step: ExaminedStep, workers: Workers) -> StepResult:
        def work(dataset: Dataset) -> StepResult:
            return dataset.write(work_out_step(step, dataset.earlier, self._providers, workers))

        while True:
            try:
                return self.attempt(work)
            except PlaneFailed as failure:
                failed = Examined(failure.examined.plane, unreadable=str(failure))
                step = replace(step, examined=[failed if each is failure.examined else each for each in step.examined])

    def select(self, items: list[Item]) -> Selection:
        return self.attempt(lambda dataset: select(items, self._providers.toolkit.reader, dataset.earlier))

    def attempt(self, work: Callable[[Dataset], T]) -> T:
        """Do something with the dataset, again from the archive's state if the connection is lost.

        A step whose commit went through unseen is not written twice: the repeat finds its planes already held.
        """
        deadline, delay = None, 0.1
        with self.database.explained():
            while True:
                try:
                    return work(self._connected())
                except BaseException as error:
                    self._forget()
                    # The server may hold our old lock until it notices that we are gone.
                    ours = isinstance(error, DatasetBusy)
                    if not (ours or (isinstance(error, Exception) and self._is_disconnect(error))):
                        raise
                    self._disconnect()
                    if deadline is None:
                        deadline = time.monotonic() + self._providers.config.database.retry_seconds
                        _log.warning(f"Lost the database {self.database}; trying to connect again.")
                    if time.monotonic() >= deadline:
                        raise ArchiveError(
                            f"Lost the database {self.database} and could not regain it within "
                            "database.retry_seconds; every finished time step is stored, so run the same command again."
                        ) from error
                time.sleep(delay)
                delay = min(2 * delay, 2.0)

    def _is_disconnect(self, error: Exception) -> bool:
        return not isinstance(error, PlaneFailed) and self.database.dialect.is_disconnect(error)

    def _connected(self) -> Dataset:
        if self._writer is None:
            self._writer = Writer(self.database, self._providers.config.dataset)
            # Its settings may differ from ours, and only the start of a run compares them.
            if self._writer.highest(runs.c.run_id) != self._run_id:
                raise ArchiveError(
                    f"Another run took over the dataset {self._writer.name!r} while the connection to {self.database} "
                    "was lost; if that was not meant, run the same command again."
                )
        if self._dataset is None:
            self._dataset = Dataset(self._writer, self._providers, self._run_id)
        return self._dataset

    def _forget(self) -> None:
        self._dataset = None
        if self._writer:
            self._writer.discard()

    def _disconnect(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer = self._dataset = None
        self.database.close()

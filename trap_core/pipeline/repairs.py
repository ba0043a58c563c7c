"""Putting mistakes right from Python."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from trap_core.alerts.outbox import Outbox
from trap_core.alerts.retraction import retract
from trap_core.alerts.sending import send_waiting
from trap_core.archive.batch import stored
from trap_core.archive.database import Database
from trap_core.archive.last_run import remembering
from trap_core.archive.snapshot import find_dataset, snapshot
from trap_core.archive.upkeep import datasets
from trap_core.archive.upkeep.relocation import follow_archive, relocate
from trap_core.archive.writer import AnyRow, DatasetBusy, Writer
from trap_core.errors import ConfigError, suggestion
from trap_core.ingest.positions.lists import PositionList, read_positions
from trap_core.pipeline.monitor_requests import leave_request, serve_requests, wait_until_served
from trap_core.pipeline.monitors import monitor_throughout, monitored_sources, stop_monitoring
from trap_core.pipeline.provenance import require_same_settings
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.rebuild.loop import Changes, Progress, RebuildSummary, rebuild
from trap_core.pipeline.rebuild.withdrawal import ImageName, find_images
from trap_core.pipeline.records import WITHDRAWN
from trap_core.pipeline.session import Session
from trap_core.pipeline.writing.dataset import Dataset
from trap_core.registry.plugins import Registry, split_names

_log = logging.getLogger(__name__)
#: How long a change to the monitoring list waits for the run that is to make it.
_PATIENCE_SECONDS = 20
StrPath = str | os.PathLike[str]
T = TypeVar("T")


class Repairs:
    """The changes that can be made to a dataset after its runs. Each method does what the command of its name does.

    :param db: the archive, as a URL or the path of an SQLite file; by default ``trap.db``.
    :param dataset: the name of the dataset. It starts from the settings and plugins of its last run.
    :param config: the config file; by default ``trap.toml``, if it exists.
    :param plugins: the names of plugins to enable, as a list or joined by commas.
    :param without: the names of plugins to leave out, likewise.
    :param settings: values that override the config file, as nested tables or with dotted keys.
    """

    def __init__(
        self,
        db: StrPath | None = None,
        dataset: str | None = None,
        *,
        config: StrPath | None = None,
        plugins: str | Iterable[str] = (),
        without: str | Iterable[str] = (),
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        flags = {"database.url": db, "dataset": dataset}
        overrides = {**(settings or {}), **{key: value for key, value in flags.items() if value is not None}}
        names = {"plugins": split_names(plugins), "without": split_names(without)}
        self._registry = remembering(partial(Registry.load, config, **names, settings=overrides))
        self._progress: Progress = lambda done, total: None

    @classmethod
    def _configured(cls, registry: Registry, progress: Progress = lambda done, total: None) -> Self:
        repairs = cls.__new__(cls)
        repairs._registry, repairs._progress = registry, progress
        return repairs

    def rebuild(self, *, alert: bool = False) -> RebuildSummary:
        """Work the dataset out again in order of time, with the present settings and files; all of it or nothing.

        :param alert: raise an alert for each event that has had none.
        """
        with self._writer() as writer:
            return self._rebuild(writer, alert=alert)

    def withdraw(
        self, images: ImageName | Iterable[ImageName], reason: str | None = None, *, alert: bool = False
    ) -> RebuildSummary | None:
        """Rebuild the dataset without some images. Gives ``None``, and does nothing, if all are withdrawn already.

        :param images: files, folders, or values of ``image_id``.
        :param reason: why, for the column ``reason`` of the images.
        :param alert: as for ``rebuild``.
        """
        with self._writer() as writer:
            ids = [row.image_id for row in _find(images, writer) if row.status != WITHDRAWN]
            why = f"it was withdrawn ({reason})" if reason else "it was withdrawn"
            return self._rebuild(writer, withdraw=dict.fromkeys(ids, why), alert=alert) if ids else None

    def restore(self, images: ImageName | Iterable[ImageName], *, alert: bool = False) -> RebuildSummary | None:
        """Rebuild the dataset with withdrawn ``images`` again. They, ``alert`` and the result are as in withdraw."""
        with self._writer() as writer:
            ids = {row.image_id for row in _find(images, writer) if row.status == WITHDRAWN}
            return self._rebuild(writer, restore=ids, alert=alert) if ids else None

    def relocate(self, old: StrPath, new: StrPath) -> int:
        """Note that the images, or the stored pixels, in the folder ``old`` are now in ``new``. Gives how many."""
        with self._writer() as writer:
            return relocate(writer, os.fspath(old), os.fspath(new))

    def rename_dataset(self, name: str) -> None:
        """Call the dataset ``name`` from now on. Make another ``Repairs`` to go on with it."""
        with self._writer() as writer:
            datasets.rename(writer, name)

    def delete_dataset(self) -> None:
        """Delete the dataset for good, with its verdicts and its record of alerts. No image file is deleted."""
        with self._writer() as writer:
            datasets.delete(writer)

    def add_monitors(
        self, positions: StrPath | Iterable[tuple[float, float, str | None]], *, allow_changes: bool = False
    ) -> tuple[list[int], int] | None:
        """Measure positions in all images, earlier and later. Gives the new sources and the number of points.

        If a run is writing the dataset, it does the work, and the result is ``None``.

        :param positions: the file of a list; or for each, RA and declination in ICRS degrees and a name.
        :param allow_changes: go on although the settings differ from the dataset's.
        """
        listed = _positions(positions, self._registry)
        return (
            self._change_monitors(listed, partial(monitor_throughout, listed), allow_changes)
            if len(listed)
            else ([], 0)
        )

    def remove_monitor(self, name: str | int) -> list[int]:
        """Stop measuring the positions with this ``name`` or ``source_id``, and give their ids."""
        rows, text = self._monitors(), stored(str(name))
        named = [row.source_id for row in rows if row.name and text in (row.name, *row.name.split(" = "))]
        if not (
            ids := (named if isinstance(name, str) else [])
            or [row.source_id for row in rows if str(row.source_id) == text]
        ):
            hint = suggestion(text, (row.name for row in rows if row.name))
            raise ConfigError(
                f"No monitored position is called {text!r}; `trap-pipeline monitor list` shows them.{hint}"
            )
        self._change_monitors(ids, partial(stop_monitoring, ids), False)
        return ids

    def send_alerts(self, *, held: bool = False, step: int | None = None) -> dict[str, str]:
        """Deliver the alerts that wait. Gives, for each sink that could not be reached, what waits and why.

        :param held: first release the alerts that were held back.
        :param step: release only those of this time step.
        """
        with self._outbox() as outbox:
            if held:
                outbox.release(step)
            return send_waiting(outbox, self._registry.providers("trap_alert_sinks"))

    def retract_alert(self, alert_id: str, reason: str | None = None) -> dict[str, str]:
        """Take back the alert ``alert_id``, with a ``reason`` for its readers. Gives what ``send_alerts`` does."""
        with self._outbox() as outbox:
            retract(outbox, alert_id, reason)
        return self.send_alerts()

    def discard_alerts(self, *, held_only: bool = False, step: int | None = None) -> int:
        """Drop the held and pending alerts, and give their number.

        :param held_only: leave the pending ones.
        :param step: drop only those of this time step.
        """
        with self._outbox() as outbox:
            return outbox.discard(["held"] if held_only else ["held", "pending"], step)

    def _rebuild(self, writer: Writer, **changes: Any) -> RebuildSummary:
        """A withdrawal changes the images alone, so other settings are refused as a run refuses them."""
        providers = Providers(self._registry)
        if changes.keys() - {"alert"}:
            require_same_settings(writer, providers)
        return rebuild(writer, providers, Changes(**changes), self._progress)

    def _monitors(self) -> Sequence[AnyRow]:
        with self._dataset() as (database, dataset_id), snapshot(database, dataset_id) as view:
            return view.connection.execute(monitored_sources(dataset_id)).all()

    def _change_monitors(
        self, change: PositionList | list[int], work: Callable[[Dataset], T], allow_changes: bool
    ) -> T | None:
        with self._dataset() as (database, dataset_id):
            providers = Providers(self._registry)
            try:
                session = Session(database, providers, allow_changes)
            except DatasetBusy:
                request_id = leave_request(database, dataset_id, change)
                if not wait_until_served(database, dataset_id, request_id, _PATIENCE_SECONDS):
                    _log.warning("The dataset is being written; that run, or else the next, will make the change.")
                return None
            with session:
                session.attempt(serve_requests)
                result = session.attempt(work)
        if providers.earlier_pixels.were_gone:
            _log.warning(
                "Some images can no longer be read, and were left out. If they have moved, give `trap-pipeline images "
                "relocate` and this command again; set pixels.url to keep copies."
            )
        return result

    @contextmanager
    def _dataset(self) -> Iterator[tuple[Database, int]]:
        """It must exist."""
        with closing(Database(self._registry)) as database, database.explained():
            yield database, find_dataset(database, self._registry.config.dataset)

    @contextmanager
    def _writer(self) -> Iterator[Writer]:
        with self._dataset() as (database, _), closing(Writer(database, self._registry.config.dataset)) as writer:
            yield writer

    @contextmanager
    def _outbox(self) -> Iterator[Outbox]:
        with self._dataset() as (database, dataset_id):
            yield Outbox(database, dataset_id)


def _find(images: ImageName | Iterable[ImageName], writer: Writer) -> list[AnyRow]:
    follow_archive(writer)
    return find_images(images if isinstance(images, Iterable) and not isinstance(images, str) else [images], writer)


def _positions(given: StrPath | Iterable[tuple[float, float, str | None]], registry: Registry) -> PositionList:
    if isinstance(given, str | os.PathLike):
        return read_positions(Path(given), registry.config.limits.monitors, registry.config.limits.workbook_mb)
    rows = list(given)
    ra, dec = (np.array([row[n] for row in rows], float) for n in (0, 1))
    if not (np.isfinite(ra).all() and (np.abs(dec) <= 90).all()):
        raise ConfigError("A position is RA and a declination from -90 to 90, in degrees.")
    return PositionList(ra, dec, [row[2] for row in rows])

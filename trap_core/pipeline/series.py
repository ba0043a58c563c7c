"""The public way to a dataset's processed images, for work that is done after its runs."""

from __future__ import annotations

import logging
import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trap_core.archive import schema
from trap_core.archive.database import Database
from trap_core.archive.last_run import remembering
from trap_core.archive.pixels import Pixels
from trap_core.archive.reader import Archive
from trap_core.archive.snapshot import snapshot
from trap_core.archive.stored_image import StoredImage, stored_images
from trap_core.config import Config
from trap_core.config.layers import Layer
from trap_core.contracts import Find, Image, ImageContext, JudgedFind, Window
from trap_core.errors import ArchiveError, ConfigError, TrapError, UnreadableImage
from trap_core.execution.pixel_tasks import PixelTask, installed_task
from trap_core.execution.tasks import Toolkit
from trap_core.execution.workers import start_workers
from trap_core.pipeline.finds import add_finds
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.run import Request, delivering, run_pipeline
from trap_core.pipeline.session import Session
from trap_core.pipeline.summary import RunSummary
from trap_core.pipeline.writing.dataset import Dataset
from trap_core.registry.plugins import Registry, split_names

_log = logging.getLogger(__name__)
#: A trial leaves out the plugins with these hooks, so that nothing of it reaches a server or a person.
_OUTWARD_HOOKS = {"trap_alert_sinks", "trap_database_dialects", "trap_pixel_stores", "trap_executors"}
_LOCAL_PLUGINS = {"sqlite", "folder", "executors"}


class ImageSeries:
    """The processed images of a dataset as they are now, with the settings and plugins that it remembers.

    :param db: the archive, as a URL or the path of an SQLite file; by default ``trap.db``.
    :param dataset: the name of the dataset.
    :param config: the config file; by default ``trap.toml``, if it exists.
    :param plugins: the names of plugins to enable, as a list or joined by commas.
    :param settings: values that override the config file, as nested tables or with dotted keys.
    """

    def __init__(
        self,
        db: str | os.PathLike[str] | None = None,
        dataset: str | None = None,
        *,
        config: str | os.PathLike[str] | None = None,
        plugins: str | Iterable[str] = (),
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        flags = {key: value for key, value in {"database.url": db, "dataset": dataset}.items() if value is not None}
        load = partial(Registry.load, config, plugins=split_names(plugins), settings={**(settings or {}), **flags})
        self._open(remembering(load))

    @classmethod
    def _configured(cls, registry: Registry) -> Self:
        series = cls.__new__(cls)
        series._open(registry)
        return series

    def _open(self, registry: Registry) -> None:
        self._registry = registry
        #: The resolved config.
        self.config: Config = registry.config
        #: The dataset's tables.
        self.archive: Archive = Archive._configured(registry)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.archive.close()

    def images(self, stokes: str | None = "I") -> list[ImageContext]:
        """The images of one ``stokes`` parameter, or with ``None`` of all, in order of time. None is blank."""
        found = (each.context for each in self._stored.values() if stokes in (None, each.row.stokes))
        return sorted((each for each in found if each.rms_min > 0), key=lambda each: (each.time, each.image_id))

    def read(self, image: ImageContext, window: Window) -> NDArray[np.float32] | None:
        """The pixels of an ``image`` in a ``window`` within it, in Jy/beam as measured; ``None`` if they are gone."""
        try:
            return self._pixels.read(self._stored[image.image_id], window).pixels
        except (ArchiveError, ConfigError, UnreadableImage):
            return None

    def map(self, task: str, jobs: Iterable[tuple[Sequence[ImageContext], Mapping[str, Any]]]) -> Iterator[Any]:
        """Have the configured executor work on pixels, and give the results in the order of the jobs.

        :param task: the name of an entry point in the group ``trap.tasks``. It is a function, which is called with
            a job's images, a function like ``read``, and the job's further arguments by name.
        :param jobs: for each, at least one image, and the further arguments. Those and the results may hold numbers,
            text, arrays, lists, tuples, dictionaries and grids.
        """
        try:
            version = installed_task(task)[1]
        except TrapError as error:
            raise ConfigError(f"This environment {error}.") from None
        started: deque[Callable[[], Any]] = deque()
        with start_workers(self._registry, Toolkit(self._registry)) as workers:
            for images, arguments in jobs:
                located = [replace(each, plane=self._pixels.located(each.plane)) for each in images]
                started.append(workers.search(PixelTask(task, version, located, dict(arguments)), self.read))
                if len(started) > 2 * workers.count:
                    yield started.popleft()()
            while started:
                yield started.popleft()()

    def add(self, finds: Sequence[Find], rule: str) -> list[JudgedFind]:
        """Make each of the ``finds`` a source with a whole light curve, judge it, and raise its alert.

        A find at a known source completes that source's curve. The enabled candidate flags all apply. An event that
        has had an alert gets no other, so a search may be repeated. All this is one transaction.

        :param rule: what the column ``rule`` of their candidates is to hold.
        :raises TrapError: if a run is writing the dataset.
        """
        if not finds:
            return []

        def work(dataset: Dataset) -> list[JudgedFind]:
            for image_id in {each.image_id for each in finds}:
                then = self._stored[image_id].row
                now = dataset.writer.fetch(
                    stored_images(session.dataset_id).where(schema.images.c.image_id == image_id)
                )
                if [(row.start_time, row.checksum) for row in now] != [(then.start_time, then.checksum)]:
                    raise ArchiveError("The dataset's images changed during the search; search it again.")
            return add_finds(finds, rule, dataset)

        # Ours has read the headers already, but if the archive has moved, the session rewrites their paths.
        pixels = self._pixels if self._pixels.move is str else None
        providers, database = Providers(self._registry, pixels), Database(self._registry)
        summary = RunSummary(str(database), self.config.dataset)
        with (
            Session(database, providers, allow_changes=False) as session,
            delivering(providers, session.dataset_id, summary) as dispatcher,
        ):
            judged = session.attempt(work)
            dispatcher.notify()
        if summary.undelivered:
            _log.warning("Some alerts are not delivered yet; `alerts list` shows them, and the next run tries again.")
        return judged

    @contextmanager
    def trial(self, added: Callable[[ImageContext], NDArray[Any] | None]) -> Iterator[ImageSeries]:
        """Run the pipeline on changed copies of the images, and give the result for as long as the context is open.

        The settings are this dataset's. The archive and the copies lie in a temporary folder, and there are no sinks.

        :param added: gives what to add to all of an image's pixels, in Jy/beam, or ``None`` for nothing.
        :raises TrapError: if an image's pixels are gone.
        """
        with tempfile.TemporaryDirectory(prefix="trap-trial-") as folder:
            registry, log = self._isolated(Path(folder)), logging.getLogger("trap_core.pipeline")
            level = log.level
            # It would repeat the first run's warnings, and tell of the trial's candidates.
            log.setLevel(logging.ERROR)
            try:
                for batch in self._copies(added):
                    run_pipeline(registry, Request(batch))
            finally:
                log.setLevel(level)
            with ImageSeries._configured(registry) as series:
                yield series

    def _isolated(self, folder: Path) -> Registry:
        own = self._registry
        outward = {name for name in own.enabled if _OUTWARD_HOOKS & set(own.hooks_of(name))} - _LOCAL_PLUGINS
        # The copies already have the supplied header values.
        replaced = {"database", "executor", "image", "monitor", "pixels"}
        layers = [layer.only(*layer.values.keys() - replaced) for layer in own._layers]
        layers.append(Layer.from_settings({"database.url": folder / "trial.db", "pixels.url": folder / "pixels"}))
        return Registry(layers, without=own._without | outward, installed=own.installed, memory=own.memory)

    def _copies(self, added: Callable[[ImageContext], NDArray[Any] | None]) -> Iterator[list[Image]]:
        """Whole time steps, as many at once as the look-ahead may hold."""
        batch: list[Image] = []
        for _, step in groupby(self.images(None), key=lambda image: image.step):
            if sum(each.pixels.nbytes for each in batch) > self.config.limits.look_ahead_mb * 2**18:
                yield batch
                batch = []
            for image in step:
                rows, columns = image.plane.grid.shape
                pixels = self._pixels.read(self._stored[image.image_id], Window(0, columns, 0, rows)).pixels
                try:
                    # Telescope plugins want the file's own header.
                    header = self._pixels.original(self._stored[image.image_id])
                    plane = replace(image.plane, header=header.header, time_is_coarse=header.time_is_coarse)
                except UnreadableImage:
                    plane = image.plane
                extra = added(image)
                batch.append(Image(plane, pixels if extra is None else (pixels + extra).astype(np.float32)))
        if not batch:
            raise ConfigError(f"The dataset {self.config.dataset!r} has no processed images; run some first.")
        yield batch

    @cached_property
    def _stored(self) -> dict[int, StoredImage]:
        with snapshot(self.archive._database, self.archive._dataset_id) as view:
            return {row.image_id: StoredImage(row) for row in view.connection.execute(stored_images(view.dataset_id))}

    @cached_property
    def _pixels(self) -> Pixels:
        pixels = Pixels(self._registry, headers_kept=len(self._stored))
        pixels.move = self.archive._pixels.move
        return pixels

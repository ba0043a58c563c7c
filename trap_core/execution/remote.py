"""Workers in other processes, any of which may die."""

import json
import logging
import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from trap_core.contracts import Image, Measurements, Plane, ReadPixels, RemoteExecutor
from trap_core.errors import TrapError, UnreadableImage, WorkerLost, one_line
from trap_core.execution import wire, worker_spec
from trap_core.execution.pixel_tasks import PixelTask
from trap_core.execution.tasks import Examined, ForcedTask
from trap_core.ingest.reader import ImageReader
from trap_core.registry.plugins import Registry

_log = logging.getLogger(__name__)
_TRIES_ALONE = 3


class RemoteWorkers:
    """Used by the writer's thread only, so nothing new starts while a task is tried alone."""

    def __init__(self, executor: RemoteExecutor, registry: Registry, count: int) -> None:
        self._executor = executor
        self._reader = ImageReader(registry)
        self._worker_spec = cache(partial(worker_spec.describe, registry))
        self._in_flight: list[Future[str]] = []
        self.count = count
        self._require_a_sound_worker()

    def examine(self, item: Plane | Image, keep_pixels: bool) -> Callable[[], Examined]:
        assert isinstance(item, Plane), "start_workers refuses frames that have no file"
        result = self._start(item, item.url)

        def examined() -> Examined:
            try:
                found: Examined = result()
            except UnreadableImage as error:
                return Examined(item, unreadable=str(error))
            return found

        return examined

    def force(self, task: ForcedTask) -> Callable[[], list[Measurements]]:
        return self._start(replace(task, image=None), task.plane.url)

    def search(self, task: PixelTask, read: ReadPixels) -> Callable[[], Any]:
        return self._start(task, task.plane.url)

    def _start(self, work: Plane | ForcedTask | PixelTask, url: str) -> Callable[[], Any]:
        task = self._task(work, self._accessor_of(url))
        future = self._executor.submit(task)
        self._in_flight = [*(each for each in self._in_flight if not each.done()), future]
        return partial(self._finish, future, task, url)

    def _accessor_of(self, url: str) -> str | None:
        try:
            return self._reader._accessor_for(Path(url)).name
        except UnreadableImage:
            return None

    def _task(self, work: Plane | ForcedTask | PixelTask | None, accessor: str | None = None) -> str:
        return json.dumps({"worker_spec": self._worker_spec(accessor), "work": wire.encode(work)})

    def _finish(self, future: Future[str], task: str, url: str) -> Any:
        try:
            return _result(future.result(), url)
        except WorkerLost as error:
            _log.warning(f"A worker was lost ({one_line(error)}); trying {url} again.")
        # Tasks can share a worker. Only one that runs alone can be blamed for its death.
        wait(self._in_flight)
        try:
            return _result(self._persist(task), url)
        except WorkerLost as error:
            self._require_a_sound_worker()
            raise UnreadableImage(
                f"its worker died each of the {_TRIES_ALONE} times that it was tried alone; "
                "it may need more memory than a worker has"
            ) from error

    def _persist(self, task: str) -> str:
        for _ in range(_TRIES_ALONE - 1):
            try:
                return self._executor.submit(task).result()
            except WorkerLost:
                continue
        return self._executor.submit(task).result()

    def _require_a_sound_worker(self) -> None:
        try:
            _result(self._persist(self._task(None)), "")
        except WorkerLost as error:
            raise TrapError(
                f"The workers of {self._executor.name} die even with no image to process ({one_line(error)}); "
                "look at their log, or use --executor threads."
            ) from error


def _result(text: str, url: str) -> Any:
    reply = json.loads(text)
    if "refused" in reply:
        raise TrapError(f"The worker on {reply['host']} {reply['refused']}.")
    if "missing" in reply:
        if os.access(url, os.R_OK):
            raise TrapError(
                f"The worker on {reply['host']} cannot read {url}; give every worker the images at the same path."
            )
        raise UnreadableImage("it can no longer be read")
    if "unreadable" in reply:
        raise UnreadableImage(reply["unreadable"])
    return wire.decode(reply["result"])

"""The pipeline's side of an executor."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from trap_core.contracts import Image, LocalExecutor, Measurements, Plane, ReadPixels, RemoteExecutor
from trap_core.errors import ConfigError
from trap_core.execution.pixel_tasks import PixelTask
from trap_core.execution.tasks import Examined, ForcedTask, Toolkit
from trap_core.registry.plugins import Registry

_MAX_DEFAULT_WORKERS = 8


class Workers(Protocol):
    """Each method starts a task and gives the function that waits for its result."""

    count: int

    def examine(self, item: Plane | Image, keep_pixels: bool) -> Callable[[], Examined]: ...

    def force(self, task: ForcedTask) -> Callable[[], list[Measurements]]:
        """Waiting raises ``UnreadableImage`` or ``PluginError`` if the plane cannot be measured after all."""

    def search(self, task: PixelTask, read: ReadPixels) -> Callable[[], Any]:
        """A worker in another process reads the files itself."""


class LocalWorkers:
    def __init__(self, executor: LocalExecutor, toolkit: Toolkit, count: int) -> None:
        self._executor = executor
        self._toolkit = toolkit
        self.count = count

    def examine(self, item: Plane | Image, keep_pixels: bool) -> Callable[[], Examined]:
        return self._executor.submit(partial(self._toolkit.examine, item, keep_pixels)).result

    def force(self, task: ForcedTask) -> Callable[[], list[Measurements]]:
        if task.image is not None:
            # With the pixels at hand the fits take less time than queueing behind the look-ahead.
            return partial(self._toolkit.force, task)
        return self._executor.submit(partial(self._toolkit.force, task)).result

    def search(self, task: PixelTask, read: ReadPixels) -> Callable[[], Any]:
        return self._executor.submit(partial(task.run, read)).result


def choose_executor(registry: Registry, has_frames: bool = False) -> LocalExecutor | RemoteExecutor:
    """``has_frames`` says that some images have no file."""
    executor: LocalExecutor | RemoteExecutor = registry.choose("trap_executors", "executor", default="threads")
    if has_frames and isinstance(executor, RemoteExecutor):
        raise ConfigError(
            f"The workers of {executor.name} read files, and a stream's frames or images in memory have none; "
            "use --executor threads."
        )
    return executor


@contextmanager
def start_workers(registry: Registry, toolkit: Toolkit, has_frames: bool = False) -> Iterator[Workers]:
    executor = choose_executor(registry, has_frames)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = registry.config.workers or min(cores, _MAX_DEFAULT_WORKERS)
    with executor.running(count):
        if isinstance(executor, RemoteExecutor):
            from trap_core.execution.remote import RemoteWorkers

            yield RemoteWorkers(executor, registry, count)
        else:
            yield LocalWorkers(executor, toolkit, count)

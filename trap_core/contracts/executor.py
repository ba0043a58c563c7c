"""The contracts of executors."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import TypeVar

T = TypeVar("T")


class LocalExecutor(ABC):
    """Runs tasks in the pipeline's own process, so pixels can stay in memory."""

    #: The name by which the setting ``executor`` chooses it.
    name: str

    @abstractmethod
    def running(self, workers: int) -> AbstractContextManager[object]:
        """Accept tasks while the context is open; on leaving it, drop those that have not started.

        :param workers: how many tasks may run at once.
        """

    @abstractmethod
    def submit(self, task: Callable[[], T]) -> Future[T]:
        """Start calling ``task``; the future gets what it returns or raises."""


class RemoteExecutor(ABC):
    """Runs tasks in other processes, which read the images from shared storage."""

    #: The name by which the setting ``executor`` chooses it.
    name: str

    @abstractmethod
    def running(self, workers: int) -> AbstractContextManager[object]:
        """Accept tasks while the context is open. Raise ``TrapError`` if there is nowhere to run them.

        :param workers: how many tasks may run at once.
        """

    @abstractmethod
    def submit(self, task: str) -> Future[str]:
        """Have a worker call ``trap_core.worker.execute(task)``. Both strings are JSON, and hold no pixels.

        The future fails with ``WorkerLost`` if the worker dies. The executor must not retry, and must go on
        accepting tasks.

        :param task: what to do, to be passed on unchanged.
        """

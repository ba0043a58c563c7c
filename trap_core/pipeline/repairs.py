"""Putting mistakes right from Python."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, Self

from trap_core.alerts.outbox import Outbox
from trap_core.alerts.retraction import retract
from trap_core.alerts.sending import send_waiting
from trap_core.archive.database import Database
from trap_core.archive.last_run import remembering
from trap_core.archive.snapshot import find_dataset
from trap_core.registry.plugins import Registry, split_names

StrPath = str | os.PathLike[str]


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

    @classmethod
    def _configured(cls, registry: Registry) -> Self:
        repairs = cls.__new__(cls)
        repairs._registry = registry
        return repairs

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

    @contextmanager
    def _outbox(self) -> Iterator[Outbox]:
        with closing(Database(self._registry)) as database:
            yield Outbox(database, find_dataset(database, self._registry.config.dataset))

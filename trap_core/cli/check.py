"""`trap check`."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from trap_core.cli.messages import plural, printable
from trap_core.commands import Setup, archive_options
from trap_core.errors import ArchiveError, ConfigError, one_line

if TYPE_CHECKING:
    from trap_core.archive.database import Database
    from trap_core.registry.plugins import Registry


@click.command("check")
@archive_options
def command(setup: Setup) -> None:
    """Try the config, the plugins, the database, the workers and each sink's server.

    It creates nothing and sends no alert. Every part is tried, whatever the others did.
    """
    status, said = 0, set()
    for part, attempt in _parts(setup._registry_even_without_archive()):
        try:
            outcome, text = "ok", attempt()
        except Exception as error:
            outcome, text = "FAILED", one_line(error)
            status = max(status, 2 if isinstance(error, ConfigError) else 1)
        # One fault can fail several parts.
        if text and (outcome == "ok" or text not in said):
            said.add(text)
            click.echo(printable(f"{outcome:6}  {part}: {text}"))
    click.get_current_context().exit(status)


def _parts(registry: Registry) -> Iterator[tuple[str, Callable[[], str | None]]]:
    named = [f"{name} {plugin.version}" for name, plugin in registry.enabled.items() if not plugin.builtin]
    yield "config", lambda: "every setting is valid"
    yield "plugins", lambda: ", ".join(named) or "the built-in ones"
    yield "monitors", partial(_monitors, registry)
    yield "database", partial(_database, registry)
    yield "executor", partial(_executor, registry)
    yield from ((f"plugin {name}", partial(_raise, error)) for name, error in registry.failures.items())
    for plugin in (plugin for name, plugin in registry.enabled.items() if name in registry.asked_for):
        try:
            sinks = registry._provide(plugin, "trap_alert_sinks")
        except Exception as error:
            yield f"sink {plugin.name}", partial(_raise, error)
        else:
            yield from ((f"sink {sink.name}", sink.check) for sink in sinks)
    yield "pipeline", partial(_pipeline, registry)


def _raise(error: Exception) -> str:
    raise error


def _pipeline(registry: Registry) -> str:
    from trap_core.pipeline.providers import Providers

    providers = Providers(registry)
    streams = "".join(f", stream {stream.name}" for stream in registry.providers("trap_image_streams"))
    return f"source finder {providers.toolkit.finder.name}, associator {providers.associator.name}{streams}"


def _monitors(registry: Registry) -> str | None:
    from trap_core.ingest.positions.lists import read_positions

    if (path := registry.config.monitor) is None:
        return None
    limits = registry.config.limits
    return f"{plural(len(read_positions(path, limits.monitors, limits.workbook_mb)), 'position')} in {path}"


def _database(registry: Registry) -> str:
    from sqlalchemy import inspect, select

    from trap_core.archive import schema, version
    from trap_core.archive.database import Database

    database, dataset = Database(registry), registry.config.dataset
    if database.url.drivername == "sqlite" and _is_yet_to_be_made(database):
        return f"{database} will be made by the first run"
    try:
        with database.explained(), database.reading.connect() as connection:
            database.dialect.check(connection)
            if not inspect(connection).get_table_names():
                return f"{database} is empty, and the first run will make its tables"
            if version.upgrades_itself(database, connection):
                return f"{database} is from an older release, and will be upgraded at first use"
            version.require_current(database, connection)
            names = connection.scalars(select(schema.datasets.c.name)).all()
    finally:
        database.close()
    return f"{database} {'has' if dataset in names else 'does not yet have'} the dataset {dataset!r}"


def _is_yet_to_be_made(database: Database) -> bool:
    path = Path(str(database))
    if not (path.parent.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK)):
        raise ArchiveError(f"The archive {path} cannot be written; check that its folder exists, and the permissions.")
    return not path.exists()


def _executor(registry: Registry) -> str:
    from trap_core.contracts import RemoteExecutor
    from trap_core.execution.remote import RemoteWorkers
    from trap_core.execution.workers import choose_executor

    has_frames = not registry.config.images and bool(registry.providers("trap_image_streams"))
    executor = choose_executor(registry, has_frames)
    if not isinstance(executor, RemoteExecutor):
        return executor.name
    with executor.running(1):
        RemoteWorkers(executor, registry, 1)
    return f"a worker of {executor.name} answers, with the same plugins"

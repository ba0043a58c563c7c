"""For plugins that add commands: the options that every ``trap`` command shares."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trap_core.errors import TrapError

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from trap_core import Archive, ImageSeries
    from trap_core.config import Config
    from trap_core.registry.plugins import Registry

__all__ = ["Setup", "archive_options", "config_options"]

Command = Callable[..., Any]


class Setup:
    """What the shared options select. A decorated command gets it as its first argument.

    :param options: the value of each shared option, by name. The decorators supply it.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._flags = {"database.url": options.get("db"), "dataset": options.get("dataset")}
        #: Whether ``--quiet`` was given.
        self.quiet: bool = options["quiet"]
        #: Whether ``--verbose`` was given.
        self.verbose: bool = options["verbose"]

    @property
    def config(self) -> Config:
        """The resolved config, with the table of the plugin that provides the running command.

        For a command with ``archive_options``, it starts from what the selected dataset remembers.
        """
        return self._registry.config

    def archive(self) -> Archive:
        """Open the selected dataset for reading."""
        from trap_core import Archive

        return Archive._configured(self._registry)

    def series(self, **settings: Any) -> ImageSeries:
        """Open the selected dataset's images. Any ``settings`` that are not ``None`` override top-level keys."""
        from trap_core import ImageSeries

        self._override(**settings)
        return ImageSeries._configured(self._registry)

    def progress(self, description: str) -> AbstractContextManager[Callable[[int, int | None], None]]:
        """A bar with this ``description``, on a terminal. The context gives a function of the work done and in all."""
        from trap_core.cli.messages import progress_bar

        return progress_bar(description, self.quiet)

    def _override(self, **flags: Any) -> None:
        self._flags |= flags

    @functools.cached_property
    def _registry(self) -> Registry:
        if "db" not in self._options and self._flags["database.url"] is None:
            return self._load()
        from trap_core.archive.last_run import remembering

        return remembering(self._load)

    def _registry_even_without_archive(self) -> Registry:
        """For the commands with which a user finds out why the archive cannot be opened."""
        try:
            return self._registry
        except TrapError as error:
            registry = self._load()
            logging.getLogger(__name__).warning(f"What the dataset remembers is left out: {error}")
            return registry

    def _load(self, **how: Any) -> Registry:
        from trap_core.config.layers import parse_assignment
        from trap_core.registry.plugins import Registry

        options = self._options
        settings = dict(map(parse_assignment, options["assignments"]))
        settings |= {key: value for key, value in self._flags.items() if value is not None}
        registry = Registry.load(
            options["config_file"], plugins=options["plugins"], without=options["without"], settings=settings, **how
        )
        context = click.get_current_context(silent=True)
        for plugin in registry.offering("command", context.find_root().invoked_subcommand or "") if context else ():
            registry.demand(plugin.name)
        return registry


_CONFIG_OPTIONS: dict[str, Callable[[Command], Command]] = {
    "config_file": click.option(
        "--config",
        "config_file",
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="By default trap.toml, if it exists.",
    ),
    "plugins": click.option("--plugins", multiple=True, metavar="A,B", help="Enable these as well."),
    "without": click.option("--without", multiple=True, metavar="A,B", help="Leave these plugins out."),
    "assignments": click.option(
        "--set", "assignments", multiple=True, metavar="SECTION.KEY=VALUE", help="Override a setting; repeatable."
    ),
    "quiet": click.option("--quiet", "-q", is_flag=True, help="Print only data and errors."),
    "verbose": click.option("--verbose", "-v", is_flag=True, help="Print every detail, and tracebacks."),
}
_ARCHIVE_OPTIONS: dict[str, Callable[[Command], Command]] = {
    "db": click.option("--db", metavar="URL_OR_PATH", help="The archive; by default trap.db."),
    "dataset": click.option("--dataset", metavar="NAME", help="The series within the archive; by default `default`."),
}


def config_options(command: Command) -> Command:
    """Add ``--config``, ``--plugins``, ``--without``, ``--set``, ``--quiet`` and ``--verbose``.

    :param command: the function of a click command. It gets a ``Setup`` as its first argument.
    """
    return _with_setup(command, _CONFIG_OPTIONS)


def archive_options(command: Command) -> Command:
    """Add ``--db`` and ``--dataset`` as well as the config options.

    :param command: the function of a click command. It gets a ``Setup`` as its first argument.
    """
    return _with_setup(command, _ARCHIVE_OPTIONS | _CONFIG_OPTIONS)


def _with_setup(command: Command, options: dict[str, Callable[[Command], Command]]) -> Command:
    @functools.wraps(command)
    def with_setup(**given: Any) -> Any:
        setup = Setup({name: given.pop(name) for name in options})
        level = logging.DEBUG if setup.verbose else logging.ERROR if setup.quiet else logging.INFO
        logging.getLogger("trap_core").setLevel(level)
        return command(setup, **given)

    decorated: Command = with_setup
    for option in reversed(options.values()):
        decorated = option(decorated)
    return decorated

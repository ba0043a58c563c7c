"""The command line. Each command imports what it needs when it runs, so that ``--help`` is instant."""

import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from trap_core import __version__
from trap_core.cli.messages import show_messages
from trap_core.errors import ConfigError, TrapError, one_line, suggestion

#: Each is the attribute ``command`` of the module of the same name.
_COMMANDS = (
    *("run", "export", "plot", "find", "inspect", "monitor", "alerts", "check"),
    *("rebuild", "images"),
    *("explain", "verdict"),
    *("datasets", "db", "config", "plugins", "demo", "simulate", "shell-init"),
)


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*_COMMANDS, *sorted(_plugin_commands().keys() - _COMMANDS)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _COMMANDS:
            command: click.Command = import_module(f"trap_core.cli.{cmd_name.replace('-', '_')}").command
            return command
        return _from_plugin(cmd_name) if cmd_name in _plugin_commands() else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if not (ctx.resilient_parsing or args[0] in _COMMANDS or args[0] in _plugin_commands()):
            hint = suggestion(args[0], self.list_commands(ctx)) or " If a plugin provides it, install that plugin."
            ctx.fail(f"There is no command {args[0]!r}.{hint}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with show_messages(), _errors_as_sentences(ctx):
            return super().invoke(ctx)


@contextmanager
def _errors_as_sentences(ctx: click.Context) -> Iterator[None]:
    try:
        yield
    except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
        raise
    except Exception as error:
        log = logging.getLogger("trap_core")
        log.debug("Traceback:", exc_info=error)
        expected = isinstance(error, TrapError | OSError)
        log.error(one_line(error) if expected else f"Unexpected {one_line(error)}; --verbose shows where it arose.")
        ctx.exit(2 if isinstance(error, ConfigError) else 1)


def _plugin_commands() -> dict[str, str]:
    from trap_core.registry.discovery import discover

    offers = ((plugin.name, offer.partition(".")) for plugin in discover() for offer in plugin.provides)
    return {key: name for name, (kind, _, key) in offers if kind == "command"}


def _from_plugin(name: str) -> click.Command:
    from trap_core.registry.discovery import discover
    from trap_core.registry.plugins import Registry

    try:
        offering = [plugin for plugin in discover() if f"command.{name}" in plugin.provides]
        registry = Registry([], installed=offering)
        for plugin in offering:
            registry.demand(plugin.name, with_settings=False)
        for command in registry.providers("trap_commands"):
            if command.name == name:
                return command  # type: ignore[no-any-return]
        raise TrapError(f"The plugin {offering[0].name!r} advertises the command {name!r} but does not provide it.")
    except TrapError as error:
        failure = error

    # The failure is reported when the command is wanted, and does not spoil `--help`.
    def fail(**_: object) -> None:
        raise failure

    settings = {"ignore_unknown_options": True, "allow_extra_args": True}
    return click.Command(name, settings, fail, help="Unavailable: its plugin does not load.", add_help_option=False)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="TraP")
def program() -> None:
    """Find radio transients and variables in a series of images.

    Exit status: 0 done, 1 failed, 2 wrong usage or config, 3 done but some input could not be used.
    """


def main() -> None:
    # The work is parallel across images; idle BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Imports and bulk writes make many objects and few cycles; at the default, a tenth of a run is spent collecting.
    gc.set_threshold(50_000, 10, 10)
    try:
        program(complete_var="_TRAP_COMPLETE")
    finally:
        gc.freeze()

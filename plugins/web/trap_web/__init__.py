"""The web interface and the report. ``--help`` loads this module, so the rest is imported only when it is used."""

from collections.abc import Iterator

import click

from trap_core import hookimpl


@hookimpl
def trap_commands() -> Iterator[click.Command]:
    from trap_web.command import report, serve

    yield from (serve, report)

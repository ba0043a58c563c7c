"""What no single image shows. ``--help`` loads this module, so each command imports its work when it runs."""

from collections.abc import Iterator

import click

from trap_core import hookimpl


@hookimpl
def trap_commands() -> Iterator[click.Command]:
    from trap_searches import commands

    yield from (commands.stack, commands.sweep, commands.completeness, commands.rates)

"""`trap db`."""

from contextlib import closing

import click

from trap_core.cli.messages import plural, progress_bar, say
from trap_core.commands import Setup, archive_options, config_options


@click.group("db")
def command() -> None:
    """Upgrade an archive, or copy it to another database."""


@command.command("upgrade")
@archive_options
def upgrade(setup: Setup) -> None:
    """Bring an archive from an older release up to date. It is changed wholly or not at all."""
    from trap_core.archive import migrations
    from trap_core.archive.database import Database

    with closing(Database(setup._registry)) as database:
        before, after = migrations.upgrade(database)
    if not setup.quiet:
        done = "is up to date" if before == after else f"was upgraded from revision {before} to {after}"
        say(f"The archive {database} {done}.")


@command.command("copy")
@click.argument("source")
@click.argument("destination")
@click.option("--dataset", "only", metavar="NAME", help="Copy only this one; by default all.")
@config_options
def copy(setup: Setup, source: str, destination: str, only: str | None) -> None:
    """Copy the datasets of one archive into another, where runs can go on with them.

    SOURCE and DESTINATION are URLs, or paths of SQLite files. The source is not changed. An earlier copy is brought
    up to date.
    """
    from trap_core.archive.copying import copy_datasets
    from trap_core.archive.database import Database

    with (
        closing(Database(setup._registry, source)) as origin,
        closing(Database(setup._registry, destination)) as target,
        progress_bar("Copying rows", setup.quiet) as progress,
    ):
        outcomes = list(copy_datasets(origin, target, only, progress))
    for name, rows in () if setup.quiet else outcomes:
        done = "was already in" if rows is None else f"({plural(rows, 'row')}) was copied to"
        say(f"The dataset {name!r} {done} {target}.")

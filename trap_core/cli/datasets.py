"""`trap datasets`."""

from contextlib import closing
from pathlib import Path

import click

from trap_core.cli.export import output_option
from trap_core.commands import Setup, archive_options


@click.command("datasets")
@archive_options
@output_option
def command(setup: Setup, output: Path | None) -> None:
    """List the datasets of an archive, with their sizes and the times that they span."""
    from trap_core.archive.database import Database
    from trap_core.archive.datasets import list_datasets
    from trap_core.archive.formats import write_results

    with closing(Database(setup._registry)) as database:
        write_results(list_datasets(database), output)

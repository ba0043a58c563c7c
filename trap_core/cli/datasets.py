"""`trap datasets`."""

from contextlib import closing
from pathlib import Path

import click

from trap_core.cli.export import output_option
from trap_core.cli.messages import say
from trap_core.commands import Setup, archive_options


@click.group("datasets", invoke_without_command=True)
@archive_options
@output_option
def command(setup: Setup, output: Path | None) -> None:
    """List the datasets of an archive, with their sizes and the times that they span; or rename or delete one."""
    context = click.get_current_context()
    if context.invoked_subcommand:
        # An option that is silently dropped here could have the wrong archive's dataset deleted.
        if any(context.params.values()):
            raise click.UsageError(f"Give the options after `{context.invoked_subcommand}`.")
        return
    from trap_core.archive.database import Database
    from trap_core.archive.datasets import list_datasets
    from trap_core.archive.formats import write_results

    with closing(Database(setup._registry)) as database:
        write_results(list_datasets(database), output)


@command.command("rename")
@click.argument("old")
@click.argument("new")
@archive_options
def rename(setup: Setup, old: str, new: str) -> None:
    """Give the dataset OLD the name NEW."""
    from trap_core import Repairs

    setup._override(dataset=old)
    Repairs._configured(setup._registry).rename_dataset(new)
    if not setup.quiet:
        say(f"The dataset {old!r} is now called {new!r}.")


@command.command("delete")
@click.argument("name")
@click.option("--yes", is_flag=True, help="Confirm it; this cannot be undone.")
@archive_options
def delete(setup: Setup, name: str, yes: bool) -> None:
    """Delete a dataset, with its verdicts and its record of alerts. Images and stored pixels stay."""
    from trap_core import Repairs

    setup._override(dataset=name)
    if not yes:
        setup.archive().close()
        raise click.UsageError(f"This deletes the dataset {name!r} for good, with its verdicts; add --yes to do so.")
    Repairs._configured(setup._registry).delete_dataset()
    if not setup.quiet:
        say(f"The dataset {name!r} is deleted.")

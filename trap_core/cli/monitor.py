"""`trap monitor`."""

from pathlib import Path

import click

from trap_core.cli.export import output_option
from trap_core.cli.messages import plural, say
from trap_core.commands import Setup, archive_options
from trap_core.errors import ConfigError


@click.group("monitor")
def command() -> None:
    """Measure positions of your own choice."""


# Unknown options pass through, so that a southern declination is not taken for one.
@command.command("add", context_settings={"ignore_unknown_options": True})
@click.argument("position", nargs=-1, required=True, metavar="RA DEC | FILE")
@click.option("--name", help="What to call a single position.")
@archive_options
@click.option("--allow-changes", is_flag=True, help="Go on although the dataset was made with other settings.")
def add(setup: Setup, position: tuple[str, ...], name: str | None, allow_changes: bool) -> None:
    """Measure positions in every image of the dataset so far, and in all later ones.

    Give RA and DEC in degrees or sexagesimal, or a monitoring list. A run that is writing the dataset takes them up.
    """
    from trap_core import Repairs
    from trap_core.ingest.positions.lists import parse_position

    is_list = len(position) == 1 and (Path(position[0]).exists() or not any(mark in position[0] for mark in " ,"))
    if is_list and name:
        raise ConfigError("--name is for a single position; give a list a column called name.")
    positions = position[0] if is_list else [(*parse_position(" ".join(position)), name)]
    result = Repairs._configured(setup._registry).add_monitors(positions, allow_changes=allow_changes)
    if setup.quiet:
        return
    if result is None:
        say("The positions were handed to the run that is writing the dataset.")
        return
    added, points = result
    ids = f" as source {added[0]}" if len(added) == 1 else f" as sources {added[0]} to {added[-1]}" if added else ""
    say(f"Monitoring {plural(len(added), 'new position')}{ids}, with {plural(points, 'measurement')} so far.")


@command.command("list")
@archive_options
@output_option
def list_monitors(setup: Setup, output: Path | None) -> None:
    """Write the monitored positions, as a list that `monitor add` can read."""
    from trap_core import Repairs
    from trap_core.archive.formats import write_results
    from trap_core.archive.results import Heading, Results

    headings = [Heading("name", str), Heading("ra", float), Heading("dec", float), Heading("source_id", int)]
    rows = [(row.name, row.ra, row.decl, row.source_id) for row in Repairs._configured(setup._registry)._monitors()]
    write_results(Results(headings, [rows] if rows else []), output)


@command.command("remove")
@click.argument("name")
@archive_options
def remove(setup: Setup, name: str) -> None:
    """Stop measuring the position with this name or source id. Its light curve stays until the next rebuild."""
    from trap_core import Repairs

    removed = Repairs._configured(setup._registry).remove_monitor(name)
    if not setup.quiet:
        say(f"No longer monitoring source {', '.join(map(str, removed))}.")

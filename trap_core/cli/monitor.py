"""`trap monitor`."""

from functools import partial
from pathlib import Path

import click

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

    Give RA and DEC in degrees or sexagesimal, or a monitoring list.
    """
    import numpy as np

    from trap_core.archive.database import Database
    from trap_core.ingest.positions.lists import PositionList, parse_position, read_positions
    from trap_core.pipeline.monitors import monitor_throughout
    from trap_core.pipeline.providers import Providers
    from trap_core.pipeline.session import Session

    if len(position) == 1 and (Path(position[0]).exists() or not any(mark in position[0] for mark in " ,")):
        if name:
            raise ConfigError("--name is for a single position; give a list a column called name.")
        positions = read_positions(Path(position[0]), setup.config.limits.monitors, setup.config.limits.workbook_mb)
    else:
        ra, dec = parse_position(" ".join(position))
        positions = PositionList(np.array([ra]), np.array([dec]), [name])

    setup.archive().close()
    providers = Providers(setup._registry)
    with Session(Database(setup._registry), providers, allow_changes) as session:
        added, points = session.attempt(partial(monitor_throughout, positions))
    if not setup.quiet:
        ids = f" as source {added[0]}" if len(added) == 1 else f" as sources {added[0]} to {added[-1]}" if added else ""
        say(f"Monitoring {plural(len(added), 'new position')}{ids}, with {plural(points, 'measurement')} so far.")
        if providers.earlier_pixels.were_gone:
            say("Warning: Some images can no longer be read, and were left out; set pixels.url to keep copies.")

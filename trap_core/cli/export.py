"""`trap export`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trap_core.commands import Setup, archive_options
from trap_core.errors import ConfigError, suggestion

if TYPE_CHECKING:
    from trap_core.archive.results import Results
    from trap_core.archive.snapshot import Snapshot
    from trap_core.config import Config

output_option = click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write .csv, .ecsv, .fits, .vot, .parquet or .tex, by the ending, instead of CSV on standard output.",
)


@click.command("export")
@click.argument("table", type=click.Choice(["images", "sources", "measurements", "lightcurves", "candidates"]))
@archive_options
@output_option
@click.option("--cone", type=float, nargs=3, metavar="RA DEC RADIUS", help="Only this part of the sky, in degrees.")
@click.option("--as-of", metavar="TIME_OR_STEP", help="The table as it stood after this step, or at this UTC time.")
@click.option("--source", type=int, metavar="ID", help="Only this source.")
@click.option("--columns", metavar="A,B", help="Only these columns. By default all; for .tex, a selection.")
def command(
    setup: Setup,
    table: str,
    output: Path | None,
    cone: tuple[float, float, float] | None,
    as_of: str | None,
    source: int | None,
    columns: str | None,
) -> None:
    """Write a table of the archive."""
    from trap_core.archive.formats import write_results
    from trap_core.archive.snapshot import snapshot

    with setup.archive() as archive, snapshot(archive._database, archive._dataset_id) as view:
        view.warn_of_unknown_source(source)
        results = view.table(table, view.scope(cone, as_of, source))
        # Remembered catalogues are those of the stored matches.
        is_named = any("crossmatch" in layer.values for layer in setup._registry._layers)
        if table == "candidates" and is_named and setup.config.crossmatch.catalogues:
            results = _matched_afresh(results, view, setup.config)
        if columns is None and output and output.suffix.lower() == ".tex":
            from trap_core.archive.formats.latex import PAPER_COLUMNS

            columns = PAPER_COLUMNS[table]
        write_results(results if columns is None else _chosen(results, table, columns), output)


def _chosen(results: Results, table: str, columns: str) -> Results:
    known, names = [heading.name for heading in results.headings], columns.replace(",", " ").split()
    for name in (name for name in names or [""] if name not in known):
        hint = suggestion(name, known) or f" It has: {', '.join(known)}."
        raise ConfigError(f"The table {table} has no column {name!r}.{hint}")
    return results.only(list(dict.fromkeys(names)))


def _matched_afresh(results: Results, view: Snapshot, config: Config) -> Results:
    """The catalogues named now replace any that the run used."""
    from sqlalchemy import select

    from trap_core.archive.results import Results
    from trap_core.archive.schema import images
    from trap_core.pipeline.crossmatch import CrossMatcher, match_columns

    matcher = CrossMatcher(config.crossmatch)
    names = [heading.name for heading in results.headings]
    rows: list[dict[str, Any]] = [dict(zip(names, row, strict=True)) for chunk in results.chunks for row in chunk]
    beams = select(images.c.beam_major).where(images.c.dataset_id == view.dataset_id)
    for row in rows:
        beam = view.connection.execute(beams.where(images.c.image_id == row["image_id"])).scalar_one()
        row |= match_columns(matcher.matches(row["ra"], row["dec"], beam))
    return Results(results.headings, [[tuple(row.values()) for row in rows]])

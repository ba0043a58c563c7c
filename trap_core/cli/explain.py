"""`trap explain`."""

import click

from trap_core import display
from trap_core.cli.messages import aligned, printable
from trap_core.commands import Setup, archive_options


# Unknown options pass through, so that a southern declination is not taken for one.
@click.command("explain", context_settings={"ignore_unknown_options": True})
@click.argument("position", nargs=-1, required=True, metavar="RA DEC")
@click.option(
    "--radius",
    type=click.FloatRange(0, 648_000),
    metavar="ARCSEC",
    help="A source this near counts as being there; by default one beam.",
)
@click.option(
    "--limit", type=click.IntRange(1), default=100, show_default=True, help="List so many of the latest images."
)
@archive_options
def command(setup: Setup, position: tuple[str, ...], radius: float | None, limit: int) -> None:
    """Say why there is, or is not, an alert at a position, in degrees or sexagesimal."""
    from trap_core.ingest.positions.lists import parse_position
    from trap_core.vetting import explain

    ra, dec = parse_position(" ".join(position))
    with setup.archive() as archive:
        found = explain(archive, ra, dec, radius=radius, limit=limit)
    paragraphs = [[first, *(f"  {line}" for line in rest)] for first, *rest in found.paragraphs]
    if found.images:
        rows = [
            (
                str(image["image_id"]),
                display.time(image["time"]),
                display.frequency(image["freq"]) + ("" if image["stokes"] == "I" else f" {image['stokes']}"),
                display.flux(image["local_rms"]),
                image["outcome"],
            )
            for image in found.images
        ]
        title = f"The latest {limit} images that cover it:" if found.more else "The images that cover it:"
        result = f"source {found.sources[0]}" if found.sources else "result"
        paragraphs.append([title, *aligned([("image", "time (UTC)", "frequency", "noise", result), *rows])])
    # A name or a note must not pass for a line of the answer.
    lines = ("\n".join(printable(line.replace("\n", " ")) for line in paragraph) for paragraph in paragraphs)
    click.echo("\n\n".join(lines))

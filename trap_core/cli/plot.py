"""`trap plot`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from trap_core.cli.messages import say
from trap_core.commands import Command, Setup, archive_options
from trap_core.errors import ConfigError

_FORMATS = (".png", ".pdf", ".svg")


@click.group("plot")
def command() -> None:
    """Draw a light curve, cut-outs, the η–V plane or an image, as PNG, PDF or SVG."""


def _picture_options(default: str) -> Callable[[Command], Command]:
    path = click.Path(dir_okay=False, path_type=Path)
    output = click.option(
        "-o", "--output", type=path, metavar="FILE", help=f"A .png, .pdf or .svg; by default {default}."
    )
    dpi = click.option("--dpi", type=click.IntRange(20, 1200), default=200, show_default=True, help="Dots per inch.")
    return lambda function: archive_options(output(dpi(function)))


_stokes_option = click.option("--stokes", default="I", show_default=True, help="I, Q, U, V or a correlation.")


@command.command("lightcurve")
@click.argument("source", type=int)
@_stokes_option
@click.option(
    "--limit-sigma",
    type=click.FloatRange(0),
    default=3,
    show_default=True,
    help="Draw a forced fit within so many σ of zero as an upper limit; with 0, as measured.",
)
@_picture_options("source-SOURCE.png")
def _light_curve(setup: Setup, source: int, stokes: str, limit_sigma: float, output: Path | None, dpi: int) -> None:
    """The light curve of the source with this id."""
    path = output or Path(f"source-{source}.png")
    _write(setup, path, dpi, "light_curve", source, stokes.upper(), limit_sigma=limit_sigma)


@command.command("cutouts")
@click.argument("source", type=int)
@_stokes_option
@click.option("--width", type=float, metavar="ARCSEC", help="The side of each; by default twenty beams.")
@click.option("--limit", type=click.IntRange(1, 600), default=36, show_default=True, help="The most images to draw.")
@_picture_options("source-SOURCE-cutouts.png")
def _cutouts(
    setup: Setup, source: int, stokes: str, width: float | None, limit: int, output: Path | None, dpi: int
) -> None:
    """The source with this id in each image, at one scale."""
    path = output or Path(f"source-{source}-cutouts.png")
    _write(setup, path, dpi, "cutouts", source, stokes.upper(), width=width, limit=limit)


@command.command("variability")
@click.option("--band", type=int, metavar="ID", help="Only this band; by default all.")
@_picture_options("variability.png")
def _variability(setup: Setup, band: int | None, output: Path | None, dpi: int) -> None:
    """The η–V plane, with the candidates marked."""
    _write(setup, output or Path("variability.png"), dpi, "variability", band)


@command.command("image")
@click.argument("image", type=int)
@_picture_options("image-IMAGE.png")
def _image(setup: Setup, image: int, output: Path | None, dpi: int) -> None:
    """The image with this id, with its measurements."""
    _write(setup, output or Path(f"image-{image}.png"), dpi, "image", image)


@command.command("overview")
@_picture_options("overview.png")
def _overview(setup: Setup, output: Path | None, dpi: int) -> None:
    """An image, the η–V plane and the best candidates' light curves."""
    _write(setup, output or Path("overview.png"), dpi, "overview")


def _write(setup: Setup, path: Path, dpi: int, picture: str, *arguments: Any, **options: Any) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ConfigError(f"Cannot tell the format of {path}; end its name in .png, .pdf or .svg.")
    if not path.parent.is_dir():
        raise ConfigError(f"The folder {path.parent} does not exist; make it, or choose another with -o.")
    from matplotlib import rc_context

    from trap_core import plots

    # Journals refuse matplotlib's default Type 3 fonts.
    with setup.archive() as archive, rc_context({"pdf.fonttype": 42}):
        getattr(plots, picture)(archive, *arguments, **options).savefig(path, dpi=dpi)
    if not setup.quiet:
        say(f"Picture: {path}")

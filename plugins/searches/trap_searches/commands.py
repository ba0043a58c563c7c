"""The commands. Each is a thin layer over the public function of the same name."""

from __future__ import annotations

import logging
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trap_core.commands import Setup, archive_options

if TYPE_CHECKING:
    from astropy.table import Table

_log = logging.getLogger(__name__)
_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".fits": "fits", ".vot": "votable"}


def _file(*endings: str) -> Callable[[click.Context, click.Parameter, str | None], Path | None]:
    """Checks a name before the work, which may be long."""

    def checked(context: click.Context, option: click.Parameter, name: str | None) -> Path | None:
        if name is None:
            return None
        if Path(name).suffix.lower() not in endings:
            raise click.BadParameter(f"end its name with {' or '.join(endings)}.")
        if not Path(name).parent.is_dir():
            raise click.BadParameter(f"there is no folder {Path(name).parent}.")
        return Path(name)

    return checked


def _numbers(context: click.Context, option: click.Parameter, given: Sequence[str]) -> list[float]:
    try:
        numbers = [float(word) for each in given for word in each.split(",")]
    except ValueError:
        numbers = [math.nan]
    if not all(0 < each < math.inf for each in numbers):
        raise click.BadParameter("give positive numbers with no unit, joined by commas, such as 0.003,0.02.")
    return numbers


_band = click.option("--band", "band_id", type=int, metavar="ID", help="Only this band_id, as in `export images`.")
_workers = click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Tasks to do at once.")
_output = click.option(
    "-o",
    "--output",
    callback=_file(*_FORMATS),
    metavar="FILE",
    help="Write .csv, .ecsv, .fits or .vot, instead of CSV on standard output.",
)


def _write(table: Table, path: Path | None) -> None:
    from trap_searches.tables import replacing

    if path is None:
        table.write(sys.stdout, format="ascii.csv")
    else:
        with replacing(path) as partial:
            table.write(partial, format=_FORMATS[path.suffix.lower()])


def _exit_if_gone(image_ids: Sequence[int]) -> None:
    if image_ids:
        listed = ", ".join(map(str, image_ids[:10])) + (" and more" if image_ids[10:] else "")
        _log.warning(f"Left out image {listed}, whose pixels are gone; put the files back.")
        click.get_current_context().exit(3)


@click.command()
@archive_options
@click.option(
    "-o",
    "--output",
    required=True,
    callback=_file(".fits"),
    metavar="FILE",
    help="The image. Its noise map goes beside it, as NAME.rms.fits.",
)
@_band
@click.option("--field", "field_id", type=int, metavar="ID", help="Only the images of this pointing.")
@click.option("--stokes", default="I", show_default=True, help="The Stokes parameter.")
@click.option(
    "--widest",
    default=3.0,
    show_default=True,
    metavar="RATIO",
    help="Leave out images whose beam's area is over this many times the median.",
)
def stack(setup: Setup, output: Path, **options: Any) -> None:
    """Make a deep image: the weighted mean of a band's images."""
    import numpy as np

    from trap_searches.stack import stack

    with setup.series() as series, setup.progress("Stacking") as progress:
        deep = stack(series, progress=progress, **options)
    noise_map = deep.write(output)
    _log.info(
        f"Stacked {len(deep.images)} images into {output}, with the noise map {noise_map}. "
        f"The beam is {deep.beam.major:.3g} by {deep.beam.minor:.3g} arcsec, "
        f"and the lowest noise {np.nanmin(deep.rms):.3g} Jy/beam."
    )
    _exit_if_gone(deep.gone)


@click.command()
@archive_options
@_output
@click.option(
    "--false-finds",
    default=0.005,
    show_default=True,
    metavar="N",
    help="How many finds noise alone may give in the whole sweep.",
)
@_band
@click.option(
    "--most",
    type=click.IntRange(min=1),
    default=200,
    show_default=True,
    metavar="N",
    help="Keep only this many finds, the surest.",
)
@click.option("--dry-run", is_flag=True, help="Only list the finds: judge, write and send nothing.")
@_workers
@click.option("--executor", metavar="NAME", help="Where to search: serial, threads, processes or a plugin's.")
def sweep(
    setup: Setup, output: Path | None, dry_run: bool, workers: int | None, executor: str | None, **options: Any
) -> None:
    """Search the pixels along time for what no single image shows.

    Each find becomes a source with a whole light curve, a candidate and an alert. A second sweep repeats nothing.
    """
    from trap_searches.sweep import sweep

    with setup.series(workers=workers, executor=executor) as series, setup.progress("Sweeping") as progress:
        result = sweep(series, record=not dry_run, progress=progress, **options)
    _write(finds := result.finds, output)
    thresholds = ", ".join(f"{test} {sigma:.1f}σ" for test, sigma in result.thresholds.items())
    _log.info(f"Searched {result.pixels / 1e6:.1f} million pixels. Thresholds: {thresholds or 'none'}.")
    judged = f" Flagged: {sum(map(bool, finds['flags']))}. New alerts: {sum(finds['alerted'])}."
    _log.info(f"Finds: {len(finds)}.{'' if dry_run else judged}")
    _exit_if_gone(result.gone)


@click.command()
@archive_options
@_output
@click.option(
    "--flux",
    "fluxes",
    required=True,
    multiple=True,
    callback=_numbers,
    metavar="JY,JY",
    help="The fluxes of the events, in Jy.",
)
@click.option(
    "--duration",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="The epochs that each event lasts.",
)
@click.option(
    "--events",
    type=click.IntRange(min=1),
    default=100,
    show_default=True,
    metavar="N",
    help="Events to plant of each flux.",
)
@click.option("--sweep", "with_sweep", is_flag=True, help="Also sweep the copies.")
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="For the places and times of the events."
)
@_workers
def completeness(setup: Setup, output: Path | None, workers: int | None, **options: Any) -> None:
    """Measure what share of events would raise an alert.

    Events are planted in copies of the images, which go through the pipeline. The archive and the sinks are untouched.
    """
    from trap_searches.completeness import completeness

    with setup.series(workers=workers) as series, setup.progress("Planting") as progress:
        table = completeness(series, progress=progress, **options)
    _write(table, output)


@click.command()
@archive_options
@_output
@click.option(
    "--flux",
    "fluxes",
    multiple=True,
    callback=_numbers,
    metavar="JY,JY",
    help="Count transients above each of these fluxes; by default a range that suits the images.",
)
@click.option(
    "--timescale",
    "timescales",
    multiple=True,
    callback=_numbers,
    metavar="S,S",
    help="The edges of the bins of time scale, in seconds; by default powers of ten.",
)
@click.option("--confidence", default=0.95, show_default=True, help="That of the limits.")
@click.option(
    "--sigma",
    type=float,
    help="An image is deep enough for this many times its noise; by default what a likely transient needs.",
)
@_band
@click.option(
    "--plot", callback=_file(".png", ".pdf", ".svg"), metavar="FILE", help="Draw surface density against flux."
)
def rates(setup: Setup, output: Path | None, plot: Path | None, **options: Any) -> None:
    """Give the surface density of transients, or its upper limit.

    There is a row for each band, time scale and flux.
    """
    from trap_searches.rates import plot_rates, rates
    from trap_searches.tables import replacing

    with setup.series() as series, setup.progress("Counting") as progress:
        table = rates(series, progress=progress, **options)
    _write(table, output)
    if plot:
        with replacing(plot) as partial:
            plot_rates(table).savefig(partial, dpi=150)

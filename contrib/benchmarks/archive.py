"""What the same request costs in an archive of ten million measurements and in one of a hundred thousand.

``python -m contrib.benchmarks.archive`` makes the archives if they are not in ``--folder`` (about 12 GB), then times
the requests in both by turns and prints the medians. A time step is a 1024² image of 500 sources, from
pixels to commit; the steps that it adds stay, in both archives alike.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import pairwise
from pathlib import Path

import click
import sqlalchemy as sa

from contrib.benchmarks._postgres import postgres
from contrib.benchmarks._survey import HOME, YOUNG_SOURCE, build, home_image
from trap_core import Archive
from trap_core.archive.database import Database
from trap_core.archive.datasets import list_datasets
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.registry.plugins import Registry

SIZES = (100_000, 10_000_000)
_ROUNDS, _STEPS_PER_RUN, _QUERIES = 3, 6, 31
_CONE = HOME.ra, HOME.dec, 0.5


@contextmanager
def archives(database: str, folder: Path) -> Iterator[list[str]]:
    """The URL of each size."""
    with ExitStack() as stack:
        server = stack.enter_context(postgres(folder / "postgres")) if database == "postgres" else None
        urls = [f"{server}archive{size}" if server else str(folder / f"archive{size}.db") for size in SIZES]
        for size, url in zip(SIZES, urls, strict=True):
            if not (done := folder / f"{database}{size}.done").exists():
                click.echo(f"Making {size:,} measurements in {database}.", err=True)
                if server:
                    _execute(
                        f"{server}postgres", f"DROP DATABASE IF EXISTS archive{size}", f"CREATE DATABASE archive{size}"
                    )
                for leftover in folder.glob(f"archive{size}.db*") if not server else ():
                    leftover.unlink()
                build(url, size)
                if server:
                    # Autovacuum would have done this as the survey went on.
                    _execute(url, "VACUUM ANALYZE", "CHECKPOINT")
                done.touch()
        yield urls


def _execute(url: str, *statements: str) -> None:
    engine = sa.create_engine(url.replace("://", "+psycopg2://"), isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def time_steps(url: str) -> tuple[float, list[float]]:
    """Seconds from the start of a run to the end of its first step, and for each further step."""
    with closing(Database(Registry([]), url)) as database:
        first = next(iter(list_datasets(database).chunks))[0][1]
    images = [home_image(first + number) for number in range(_STEPS_PER_RUN)]
    registry = Registry.load(settings={"database.url": url, "executor": "serial", "limits.look_ahead_mb": 1})
    marks = [time.perf_counter()]
    summary = run_pipeline(registry, Request(images, progress=lambda *_: marks.append(time.perf_counter())))
    assert summary.processed == _STEPS_PER_RUN
    spans = [end - start for start, end in pairwise(marks)]
    return spans[0], spans[1:]


def time_query(urls: Sequence[str], query: Callable[[Archive], Sequence[object]]) -> list[float]:
    with ExitStack() as stack:
        opened = [stack.enter_context(Archive(url)) for url in urls]
        sizes = {len(query(archive)) for archive in opened}
        assert len(sizes) == 1, "the request must have the same answer in both"
        assert sizes.pop() > 0
        times: list[list[float]] = [[] for _ in urls]
        for _ in range(_QUERIES):
            for archive, taken in zip(opened, times, strict=True):
                start = time.perf_counter()
                query(archive)
                taken.append(time.perf_counter() - start)
    return [statistics.median(taken) for taken in times]


def measure(urls: Sequence[str]) -> dict[str, list[float]]:
    for url in urls:
        time_steps(url)
    runs = list(zip(*([time_steps(url) for url in urls] for _ in range(_ROUNDS)), strict=True))
    return {
        "a time step": [statistics.median(span for _, spans in own for span in spans) for own in runs],
        "a new run's first step": [statistics.median(first for first, _ in own) for own in runs],
        "a cone search": time_query(urls, lambda archive: archive.sources(cone=_CONE)),
        "a light curve": time_query(urls, lambda archive: archive.lightcurves(source=YOUNG_SOURCE)),
    }


def export_megabytes(url: str, table: str, path: Path) -> float:
    """The peak resident memory of the command."""
    # From a small process, because a child's peak starts at its parent's size.
    probe = "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], check=True); print(r.getrusage(-1)[2])"
    command = [sys.executable, "-m", "trap_core", "export", table, "--db", url, "-o", str(path)]
    peak = int(subprocess.check_output([sys.executable, "-c", probe, *command]))
    path.unlink()
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


@click.command(help=__doc__)
@click.option("--folder", type=click.Path(path_type=Path), default=Path(tempfile.gettempdir(), "bench-archive"))
@click.option(
    "--database", "databases", type=click.Choice(["sqlite", "postgres"]), multiple=True, help="Default: both."
)
@click.option("--build-only", is_flag=True, help="Make the archives, and measure nothing.")
@click.option("--export", "endings", metavar="ENDING", multiple=True, help="Instead, the memory of exporting it all.")
def main(folder: Path, databases: Sequence[str], build_only: bool, endings: Sequence[str]) -> None:
    folder = folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    if not (build_only or endings):
        click.echo(f"| Database | Request | {SIZES[0]:,} (ms) | {SIZES[1]:,} (ms) | Ratio |\n|---|---|---|---|---|")
    for database in databases or ("sqlite", "postgres"):
        with archives(database, folder) as urls:
            for ending in endings:
                peak = export_megabytes(urls[-1], "lightcurves", folder / f"export.{ending}")
                click.echo(f"{database}: all light curves as {ending} take {peak:.0f} MB")
            for request, (small, large) in ({} if build_only or endings else measure(urls)).items():
                click.echo(f"| {database} | {request} | {small * 1e3:.1f} | {large * 1e3:.1f} | {large / small:.2f} |")


def run(work: Path) -> None:
    main(["--folder", str(work / "bench-archive")], standalone_mode=False)


if __name__ == "__main__":
    main()

"""Run the benchmarks: ``python -m contrib.benchmarks [NAME...] [--work DIR]``, on a machine that is otherwise idle."""

import compileall
import os
import platform
from importlib import import_module
from pathlib import Path

import click

import trap_core

#: Each is a module whose ``run(work)`` prints its figures.
BENCHMARKS = (
    "series",
    "campaign",
    "first_run",
    "scan",
    "finder",
    "large",
    "sky_monitor",
    "scaling",
    "rebuild",
    "archive",
    "web",
    "vetting",
    "latency",
    "sweep",
)


@click.command(epilog=f"Benchmarks: {', '.join(BENCHMARKS)}.")
@click.argument("names", nargs=-1, type=click.Choice(BENCHMARKS), metavar="[NAME]...")
@click.option(
    "--work",
    type=click.Path(file_okay=False, path_type=Path),
    default=Path.home() / ".cache" / "trap" / "benchmarks",
    help="Where the simulated images are kept between runs; about 25 GB for all.",
)
def main(names: tuple[str, ...], work: Path) -> None:
    """Install the peers, run both sides on the same images and cores, check what they found, and print ratios."""
    work.mkdir(parents=True, exist_ok=True)
    compileall.compile_dir(Path(trap_core.__file__).parent, quiet=1)
    click.echo(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names or BENCHMARKS:
        benchmark = import_module(f"{__package__}.{name}")
        click.echo(f"\n## {name}: {(benchmark.__doc__ or '').strip().splitlines()[0]}\n")
        benchmark.run(work.absolute())


if __name__ == "__main__":
    main()

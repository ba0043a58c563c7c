"""`trap config`."""

from pathlib import Path

import click

from trap_core.cli.messages import say
from trap_core.commands import Setup, archive_options
from trap_core.errors import ConfigError


@click.group("config")
def command() -> None:
    """Show, start or import a config file."""


@command.command("show")
@archive_options
def show(setup: Setup) -> None:
    """Print the resolved config as TOML, with what the dataset remembers and with secrets masked."""
    from trap_core.config.toml import resolved_toml

    click.echo(resolved_toml(setup._registry_even_without_archive().resolved()), nl=False)


@command.command("init")
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path), default="trap.toml")
@click.option("--plugins", multiple=True, metavar="A,B", help="Enable these, and include their tables.")
def init(file: Path, plugins: tuple[str, ...]) -> None:
    """Write a config with every setting explained. FILE is trap.toml by default, or - for standard output."""
    from trap_core.config.toml import commented_toml
    from trap_core.registry.plugins import Registry, split_names

    registry, names = Registry([]), split_names(plugins)
    for name in names:
        registry.demand(name, with_settings=False)
    _write_new(file, commented_toml(registry.models, names))


@command.command("import")
@click.argument("job_params", type=click.Path(dir_okay=False, path_type=Path))
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), default="-", help="Write this file.")
def import_(job_params: Path, output: Path) -> None:
    """Print the older pipeline's job_params.cfg as TOML, listing what has no counterpart."""
    from trap_core.cli.job_params import import_job_params

    _write_new(output, import_job_params(job_params))


def _write_new(file: Path, text: str) -> None:
    if str(file) == "-":
        click.echo(text, nl=False)
        return
    try:
        with file.open("x", encoding="utf-8") as opened:
            opened.write(text)
    except FileExistsError:
        raise ConfigError(f"{file} exists already; move it away, or name another file.") from None
    say(f"Wrote {file}.")

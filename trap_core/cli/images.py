"""`trap images`."""

import click

from trap_core.cli.messages import plural, say
from trap_core.cli.rebuild import alert_option, rebuild_and_report
from trap_core.commands import Setup, archive_options

_images_argument = click.argument(
    "images", nargs=-1, required=True, type=click.Path(readable=False), metavar="PATH_OR_ID..."
)


@click.group("images")
def command() -> None:
    """Take images out of a dataset, put them back, or say where they have moved."""


@command.command("withdraw")
@_images_argument
@click.option("--reason", metavar="TEXT", help="Why; `export images` shows it.")
@alert_option
@archive_options
def withdraw(setup: Setup, images: tuple[str, ...], reason: str | None, alert: bool) -> None:
    """Rebuild the dataset without these files, folders or image ids. Later runs leave them alone."""
    rebuild_and_report(
        setup, lambda repairs: repairs.withdraw(images, reason, alert=alert), "That is withdrawn already."
    )


@command.command("restore")
@_images_argument
@alert_option
@archive_options
def restore(setup: Setup, images: tuple[str, ...], alert: bool) -> None:
    """Rebuild the dataset with these withdrawn images again."""
    rebuild_and_report(setup, lambda repairs: repairs.restore(images, alert=alert), "That is not withdrawn.")


@command.command("relocate")
@click.argument("old", type=click.Path(readable=False))
@click.argument("new", type=click.Path(readable=False))
@archive_options
def relocate(setup: Setup, old: str, new: str) -> None:
    """Tell the dataset that the images, or the stored pixels, in the folder OLD are now in NEW. No file is moved."""
    from trap_core import Repairs

    count = Repairs._configured(setup._registry).relocate(old, new)
    if not setup.quiet:
        say(f"Noted the new place of {plural(count, 'image')}.")

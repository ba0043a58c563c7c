"""`trap alerts`."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from trap_core.cli.export import output_option
from trap_core.cli.messages import plural
from trap_core.commands import Setup, archive_options

_log = logging.getLogger(__name__)
_STATUSES = ["pending", "held", "delivered", "discarded"]


@click.group("alerts")
def command() -> None:
    """Show the outbox, deliver or discard what waits in it, or take an alert back."""


@command.command("list")
@archive_options
@output_option
@click.option("--status", type=click.Choice(_STATUSES), help="Only alerts in this state.")
def list_alerts(setup: Setup, output: Path | None, status: str | None) -> None:
    """Write a row for each alert and sink."""
    from trap_core.alerts.outbox import Outbox
    from trap_core.archive.formats import write_results

    with setup.archive() as archive:
        write_results(Outbox(archive._database, archive._dataset_id).listing(status), output)


@command.command("send")
@archive_options
@click.option("--held", is_flag=True, help="Release the alerts that were held back, too.")
@click.option("--step", type=click.IntRange(1, 2**31 - 1), help="With --held, release only this time step's.")
def send(setup: Setup, held: bool, step: int | None) -> None:
    """Deliver the waiting alerts to the enabled sinks. Exits with 1 if any still wait."""
    from trap_core.pipeline.repairs import Repairs

    if step is not None and not held:
        raise click.UsageError("--step chooses among the held alerts; add --held.")
    _exit_unless_delivered(Repairs._configured(setup._registry).send_alerts(held=held, step=step))


@command.command("retract")
@click.argument("alert_id")
@click.option("--reason", metavar="TEXT", help="Why the alert was wrong; the readers see this.")
@archive_options
def retract(setup: Setup, alert_id: str, reason: str | None) -> None:
    """Tell everyone who was sent an alert that it was false. Exits with 1 if a sink could not be reached."""
    from trap_core.pipeline.repairs import Repairs

    _exit_unless_delivered(Repairs._configured(setup._registry).retract_alert(alert_id, reason))


@command.command("discard")
@archive_options
@click.option("--held", is_flag=True, help="Only the alerts that were held back, and not the pending ones.")
@click.option("--step", type=click.IntRange(1, 2**31 - 1), help="Only this time step's.")
def discard(setup: Setup, held: bool, step: int | None) -> None:
    """Drop the alerts that are held or pending, so that they are never sent. They stay on record."""
    from trap_core.pipeline.repairs import Repairs

    count = Repairs._configured(setup._registry).discard_alerts(held_only=held, step=step)
    _log.info(f"Discarded {plural(count, 'alert')}.")


def _exit_unless_delivered(undelivered: dict[str, str]) -> None:
    for _, trouble in sorted(undelivered.items()):
        _log.error(f"Could not deliver {trouble}")
    click.get_current_context().exit(1 if undelivered else 0)

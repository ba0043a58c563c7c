"""`trap alerts`."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from trap_core.cli.export import output_option
from trap_core.cli.messages import plural
from trap_core.commands import Setup, archive_options

_log = logging.getLogger(__name__)


@click.group("alerts")
def command() -> None:
    """Show the outbox, or deliver what waits in it."""


@command.command("list")
@archive_options
@output_option
@click.option("--status", type=click.Choice(["pending", "held", "delivered"]), help="Only alerts in this state.")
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
    from trap_core.alerts.delivery import AlertDispatcher
    from trap_core.alerts.outbox import Outbox

    if step is not None and not held:
        raise click.UsageError("--step chooses among the held alerts; add --held.")
    sinks = setup._registry.providers("trap_alert_sinks")
    with setup.archive() as archive:
        outbox = Outbox(archive._database, archive._dataset_id)
        if held:
            outbox.release(step)
        before = outbox.counts("pending")
        causes = AlertDispatcher(sinks, outbox).close(0)
        waiting, still_held = outbox.counts("pending"), outbox.counts("held")

    for sink, count in sorted(before.items()):
        if (delivered := count - waiting.get(sink, 0)) > 0:
            _log.info(f"Delivered {plural(delivered, 'alert')} to {sink}.")
    if not before:
        _log.info("No alerts wait.")
    if still_held:
        _log.info(f"Held back: {plural(max(still_held.values()), 'alert')}; release with --held.")
    enabled = {sink.name for sink in sinks}
    for sink, count in sorted(waiting.items()):
        cause = (
            causes.get(sink, "try again.")
            if sink in enabled
            else "it is not enabled; name and set it up as in the run."
        )
        _log.error(f"Could not deliver {plural(count, 'alert')} to {sink}: {cause}")
    click.get_current_context().exit(1 if waiting else 0)

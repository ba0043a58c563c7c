"""`trap rebuild`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from trap_core.cli.messages import plural, progress_bar, say
from trap_core.commands import Setup, archive_options

if TYPE_CHECKING:
    from trap_core import RebuildSummary, Repairs

_SHOWN = 10
alert_option = click.option("--alert", is_flag=True, help="Raise an alert for each event that has had none.")


@click.command("rebuild")
@archive_options
@alert_option
@click.option(
    "--workers", type=click.IntRange(min=1), metavar="N", help="Images to search at once, where that is needed."
)
@click.option("--executor", metavar="NAME", help="Where to search them: serial, threads, processes or a plugin's.")
def command(setup: Setup, alert: bool, workers: int | None, executor: str | None) -> None:
    """Work the dataset out again in order of time, with any changed settings and changed files.

    Source ids, verdicts and the record of alerts are kept. If it is interrupted, nothing has changed.
    """
    setup._override(workers=workers, executor=executor)
    rebuild_and_report(setup, lambda repairs: repairs.rebuild(alert=alert))


def rebuild_and_report(setup: Setup, work: Callable[[Repairs], RebuildSummary | None], if_none: str = "") -> None:
    registry = setup._registry
    from trap_core import Repairs

    with progress_bar("Rebuilding", setup.quiet) as progress:
        summary = work(Repairs._configured(registry, progress))
    if not setup.quiet:
        say(_report(summary, setup) if summary else if_none)
    click.get_current_context().exit(3 if summary and (summary.unreadable or summary.out_of_date) else 0)


def _report(summary: RebuildSummary, setup: Setup) -> str:
    with setup.archive() as archive:
        totals = archive.summary()
    kinds = ", ".join(f"{totals[kind]} {kind}" for kind in ("likely", "variable", "marginal") if totals[kind])
    lines = [
        f"Images: {summary.processed} processed, {summary.rejected} rejected, {summary.withdrawn} withdrawn; "
        f"{summary.searched} searched again.",
        f"Sources: {summary.sources} ({summary.sources_gained} gained, {summary.sources_lost} lost). "
        f"Candidates: {kinds or 'none'}.",
    ]
    if summary.alerts:
        lines.append(f"Raised {plural(summary.alerts, 'alert')}.")
    if summary.unannounced:
        lines.append(
            f"No alert has been sent for {plural(summary.unannounced, 'event')}; `rebuild --alert` sends them."
        )
    if summary.unfounded:
        lines.append(f"No event is left for {plural(len(summary.unfounded), 'alert')}. To take one back:")
        lines += [f"  trap-pipeline alerts retract {alert_id}" for alert_id in summary.unfounded[:_SHOWN]]
    lines += [f"Could not deliver {trouble}" for trouble in summary.undelivered.values()]
    return "\n".join(lines)

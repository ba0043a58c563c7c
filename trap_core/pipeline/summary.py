"""What a run tells its user: warnings on the way, and counts at the end."""

import logging
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from trap_core.pipeline.calibrate import complaint

if TYPE_CHECKING:
    from trap_core.pipeline.admit import Report
    from trap_core.pipeline.dataset import Providers

_log = logging.getLogger(__name__)
#: Of messages about single images, so many of each kind are warnings; the archive has them all.
_SHOWN_PER_KIND = 10
_DISTINCT_NOTICES = 100


@dataclass
class RunSummary:
    """What one run did. The counts are of planes, and of this run alone unless they say otherwise."""

    #: The archive, without any password.
    database: str
    dataset: str
    steps: int = 0
    processed: int = 0
    rejected: int = 0
    #: Files, planes or frames that could not be used.
    unreadable: int = 0
    #: Planes that the dataset already held.
    skipped: int = 0
    #: In the whole dataset.
    sources: int = 0
    alerts: int = 0
    #: Of those, the alerts of time steps that had implausibly many.
    alerts_held: int = 0
    #: For each sink whose alerts still wait in the outbox, the cause.
    undelivered: dict[str, str] = field(default_factory=dict)
    #: It was asked to stop before its input ran out.
    stopped: bool = False


class ProgressReporter:
    def __init__(self, summary: RunSummary, providers: "Providers") -> None:
        self._summary = summary
        self._providers = providers
        self._said: set[str] = set()
        self._counts: dict[str, int] = {}

    def tell(self, report: "Report") -> None:
        summary, config = self._summary, self._providers.config
        processed = sum(entry.processed for entry in report.entries)
        summary.steps += bool(report.entries)
        summary.processed += processed
        summary.rejected += len(report.entries) - processed
        summary.unreadable += len(set(report.failures))
        summary.skipped += len(report.skipped)
        summary.alerts += report.alerts

        for url, plane, reason in dict.fromkeys(report.failures):
            self._about("unreadable", f"Cannot use {_name(url, plane)}: {reason.rstrip('.')}.")
        for entry in report.entries:
            name = _name(entry.plane.url, entry.plane.index)
            if not entry.processed:
                self._about("rejected", f"Rejected {name}: {entry.rejection}.")
            elif trouble := complaint(entry, config):
                self._about("miscalibrated", f"In {name}, {trouble}.")
            for warning in entry.plane.warnings:
                self._once(warning, f"{name}, and any like it: {warning}")
            for check, verdict in entry.verdicts.items():
                if verdict.outcome == "unchecked":
                    self._once(
                        verdict.message, f"Could not check {check} in {name}, and any like it: {verdict.message}"
                    )
            if plugin := self._providers.toolkit.reader.unnamed_plugin_for(entry.plane):
                self._once(
                    plugin,
                    f"These images are from {entry.plane.telescope}; --plugins {plugin} adds what is known of it.",
                )
        if processed and not any(entry.plane.stokes == "I" for entry in report.entries):
            self._once("stokes", "A time step has no Stokes I plane; other planes are only measured at known sources.")
        if report.late:
            time = report.entries[0].plane.time
            self._about("late", f"Planes of {time:%Y-%m-%d %H:%M:%S} came after later ones, and form a new time step.")
        if report.alerts_held:
            summary.alerts_held += report.alerts
            _log.warning(
                f"A time step raised {report.alerts} alerts, more than alerts.max_per_step, so they are held back; "
                "see `trap-pipeline alerts list`, and release them with `trap-pipeline alerts send --held`."
            )
        if self._providers.backfill.pixels_were_gone:
            self._once(
                "gone",
                "Some earlier images can no longer be read, so new sources are judged by their stored noise; "
                "set pixels.url to keep copies.",
            )

    def _once(self, key: str, message: str) -> None:
        if key not in self._said and len(self._said) < _DISTINCT_NOTICES:
            self._said.add(key)
            _log.warning(message)

    def _about(self, kind: str, message: str) -> None:
        count = self._counts[kind] = self._counts.get(kind, 0) + 1
        _log.log(logging.WARNING if count <= _SHOWN_PER_KIND else logging.DEBUG, message)
        if count == _SHOWN_PER_KIND + 1:
            _log.warning(f"More images are {kind}; `trap-pipeline export images` or --verbose shows them all.")


def _name(url: str, plane: int | None) -> str:
    return f"{url} (plane {plane})" if plane else url

"""The rebuild: the loop of a run over the dataset's own images, in one transaction."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from threading import Event
from typing import cast

import numpy as np
from sqlalchemy import func

from trap_core.alerts.outbox import Outbox
from trap_core.alerts.sending import send_waiting
from trap_core.archive import schema
from trap_core.archive.batch import stored
from trap_core.archive.upkeep.relocation import follow_archive
from trap_core.archive.writer import Writer
from trap_core.errors import TrapError, plural
from trap_core.execution.lookahead import ExaminedStep, look_ahead
from trap_core.execution.workers import Workers, start_workers
from trap_core.ingest.positions.lists import PositionList, read_positions
from trap_core.ingest.scan import Failure
from trap_core.pipeline.monitors import monitored_sources, start_monitoring
from trap_core.pipeline.provenance import record_run, report_what_is_gone
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.rebuild.events import settle_alerts
from trap_core.pipeline.rebuild.finds import OldFinds
from trap_core.pipeline.rebuild.inputs import Inputs
from trap_core.pipeline.rebuild.new_dataset import NewDataset
from trap_core.pipeline.rebuild.old_dataset import OldDataset
from trap_core.pipeline.rebuild.recall import Recall
from trap_core.pipeline.rebuild.source_ids import SourceIds
from trap_core.pipeline.stages.force_fit import PlaneFailed
from trap_core.pipeline.step import StepResult, work_out_step
from trap_core.pipeline.writing.unreadable import UnreadableLog

_log = logging.getLogger(__name__)
_SHOWN = 10
Progress = Callable[[int, int | None], None]


@dataclass
class RebuildSummary:
    """What a rebuild left, and what it changed. The counts of images are of planes."""

    #: Images that are measured.
    processed: int = 0
    #: Images that a quality check rejects, or that are duplicates.
    rejected: int = 0
    #: Images that are withdrawn.
    withdrawn: int = 0
    #: Images that had to be searched for sources again.
    searched: int = 0
    #: Images that the settings call to search or check again, and whose pixels are gone.
    out_of_date: int = 0
    #: Files or planes that could be used before, and cannot now.
    unreadable: int = 0
    #: Sources in the dataset.
    sources: int = 0
    #: Of those, the ones that it did not have before.
    sources_gained: int = 0
    #: Sources that it had, and no longer has.
    sources_lost: int = 0
    #: Alerts that were raised.
    alerts: int = 0
    #: Of those, the alerts of time steps that had implausibly many.
    alerts_held: int = 0
    #: Events that have had no alert, and got none because none was asked for.
    unannounced: int = 0
    #: The ids of the alerts at whose place there is no event any more, and which have not been retracted.
    unfounded: list[str] = field(default_factory=list)
    #: For each sink whose alerts still wait in the outbox, what waits and why.
    undelivered: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Changes:
    #: The reason, by ``image_id``.
    withdraw: Mapping[int, str] = field(default_factory=dict)
    restore: Collection[int] = ()
    alert: bool = False


def rebuild(writer: Writer, providers: Providers, changes: Changes, progress: Progress) -> RebuildSummary:
    """Nothing is changed unless all of it succeeds."""
    database, config, summary = writer.database, providers.config, RebuildSummary()
    report_what_is_gone(providers.registry)
    limits = config.limits.monitors, config.limits.workbook_mb
    listed = read_positions(config.monitor, *limits) if config.monitor else None
    follow_archive(writer)
    with (
        start_workers(providers.registry, providers.toolkit) as workers,
        database.reading.connect() as reading,
        writer.transaction(),
    ):
        old = OldDataset(reading, writer.dataset_id)
        source_ids, monitored = SourceIds(old), _monitored(writer)
        inputs = Inputs(old, providers, changes.withdraw, changes.restore)
        recall = Recall(inputs, old, providers, workers)
        known_failures = _empty(writer)
        run_id = record_run(writer, providers)
        writer.commit()
        dataset = NewDataset(writer, providers, run_id, old, recall, source_ids.vectors)
        for positions in filter(None, (monitored, listed)):
            start_monitoring(positions, dataset)

        total, failures = old.fetch(old.select(schema.images, func.count()))[0][0], list[Failure]()
        finds = OldFinds(old)
        in_place = cast(Workers, recall)
        for step in look_ahead(recall.arrivals(), in_place, recall.select, providers.budget_bytes, Event()):
            admission = _write(step, dataset, in_place).admission
            failures += [each for each in admission.failures if (stored(each.url), each.plane) not in known_failures]
            for image in admission.images:
                setattr(summary, image.status, getattr(summary, image.status) + 1)
            recall.forget_first_step()
            finds.add_due(dataset)
            progress(min(dataset.earlier.totals.images, total), total)
            del step, admission
        finds.add_due(dataset, at_end=True)
        dataset.save_catalogue()
        UnreadableLog(writer).record(inputs.failures, dataset.earlier.totals.step)

        final_ids = source_ids.restore(writer, config)
        outcome = settle_alerts(dataset, final_ids, changes.alert)

    summary = replace(
        summary,
        searched=recall.searched,
        out_of_date=recall.out_of_date,
        unreadable=len(failures) + len(inputs.failures),
        sources=len(final_ids),
        sources_gained=source_ids.gained,
        sources_lost=source_ids.lost,
        alerts=outcome.raised,
        alerts_held=outcome.held,
        unannounced=outcome.unsent,
        unfounded=outcome.unfounded,
    )
    _warn([*failures, *inputs.failures], recall)
    if changes.alert:
        summary.undelivered = send_waiting(
            Outbox(database, writer.dataset_id), providers.sinks, config.alerts.flush_seconds
        )
    return summary


def _monitored(writer: Writer) -> PositionList:
    rows = writer.fetch(monitored_sources(writer.dataset_id))
    return PositionList(
        np.array([row.ra for row in rows]), np.array([row.decl for row in rows]), [row.name for row in rows]
    )


def _empty(writer: Writer) -> set[tuple[str, int | None]]:
    """Delete all that a rebuild writes anew. Gives the inputs that are known to be unusable."""
    unreadable = schema.unreadable
    with writer.transaction() as connection:
        for table in schema.REBUILT:
            connection.execute(table.delete().where(table.c.dataset_id == writer.dataset_id))
        own = unreadable.c.dataset_id == writer.dataset_id
        connection.execute(unreadable.delete().where(own, unreadable.c.until_step.is_not(None)))
        connection.execute(unreadable.update().where(own).values(step=0))
    return {(row.url, row.plane) for row in writer.fetch(writer.select(unreadable))}


def _write(step: ExaminedStep, dataset: NewDataset, workers: Workers) -> StepResult:
    try:
        return dataset.write(work_out_step(step, dataset.earlier, dataset.providers, workers))
    except PlaneFailed as failure:
        # To go on without the image would lose what the archive holds of it.
        raise TrapError(
            f"Cannot measure {failure.examined.plane.url}: {str(failure).rstrip('.')}. Nothing was changed; "
            "put that right, or withdraw the image."
        ) from failure


def _warn(failures: list[Failure], recall: Recall) -> None:
    for number, (url, plane, reason) in enumerate(failures):
        name = f"{url} (plane {plane})" if plane else url
        _log.log(logging.WARNING if number < _SHOWN else logging.DEBUG, f"Cannot use {name}: {reason.rstrip('.')}.")
    if recall.without_pixels:
        _log.warning(
            f"The pixels of {plural(recall.without_pixels, 'image')} are gone, so only the stored measurements were "
            "used. If the files have moved, give `trap-pipeline images relocate`, and rebuild again."
        )
    if recall.out_of_date:
        _log.warning(
            f"The changed settings could not be applied to {plural(recall.out_of_date, 'image')} without pixels."
        )

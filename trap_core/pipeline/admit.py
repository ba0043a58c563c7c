"""Give a time step's planes their ids, pointings and bands, and run the checks against the series."""

from dataclasses import dataclass

from trap_core.archive import schema
from trap_core.contracts import Plane, Verdict
from trap_core.execution.lookahead import Ready
from trap_core.ingest.scan import Failure
from trap_core.pipeline.dataset import Dataset
from trap_core.pipeline.records import Entry


@dataclass
class Report:
    """What became of a time step's planes."""

    entries: list[Entry]
    failures: list[Failure]
    skipped: list[Plane]
    #: Some of its planes are no later than what the dataset already held.
    late: bool = False
    alerts: int = 0
    alerts_held: bool = False


def admit(ready: Ready, dataset: Dataset, step: int) -> Report:
    readable = [each for each in ready.examined if each.unreadable is None]
    unreadable = [
        Failure(each.plane.url, each.plane.index, each.unreadable) for each in ready.examined if each.unreadable
    ]
    archived = dataset.duplicates.simultaneous([each.plane for each in readable])
    planes = dataset.duplicates.sort(readable, archived)

    entries = {
        each: Entry(
            each,
            image_id=dataset.writer.new_ids(schema.images.c.image_id),
            field_id=dataset.fields.assign(each.plane.grid, step),
            telescope=dataset.providers.toolkit.reader.telescope_of(each.plane),
            verdicts=dict(each.verdicts),
        )
        for each in planes.admitted
    }
    originals = [entry for each, entry in entries.items() if each not in planes.copies]
    dataset.bands.assign(originals, archived, step)
    for entry in originals:
        if entry.processed:
            dataset.history.check(entry)
    for copy, original in planes.copies.items():
        entries[copy].band_id, entries[copy].duplicate_of = entries[original].band_id, entries[original].image_id
        entries[copy].verdicts = {"duplicate": Verdict("rejected", f"it is a duplicate of {original.plane.url}")}

    report = Report(
        list(entries.values()), [*ready.failures, *unreadable, *planes.failures], [*ready.skipped, *planes.held]
    )
    if times := [each.plane.time for each in planes.admitted if each.plane.time]:
        latest = dataset.duplicates.latest
        report.late = latest is not None and min(times) <= latest
        dataset.duplicates.latest = max(latest or times[0], *times)
    now = step if entries else dataset.last_step
    dataset.unreadable.clear([*(each.plane for each in planes.admitted), *report.skipped], now)
    dataset.unreadable.record(report.failures, now)
    return report

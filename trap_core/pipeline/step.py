"""One time step: the loop of Swinbank et al. 2015, section 3.3, in one transaction."""

from collections.abc import Mapping, Sequence

from trap_core.errors import UnreadableImage
from trap_core.execution.lookahead import Ready
from trap_core.execution.workers import Workers
from trap_core.pipeline.admit import Report, admit
from trap_core.pipeline.aggregate import aggregate
from trap_core.pipeline.alerts import choose_alerts, raise_alerts
from trap_core.pipeline.associate import associate
from trap_core.pipeline.calibrate import calibrate
from trap_core.pipeline.candidates import Candidate, record_candidates
from trap_core.pipeline.catalogue import Catalogue
from trap_core.pipeline.dataset import Dataset
from trap_core.pipeline.doubts import Doubts
from trap_core.pipeline.forced import PlaneFailed, expire, force_fits
from trap_core.pipeline.image_rows import record_image
from trap_core.pipeline.newcomers import Nominee, look_back
from trap_core.pipeline.records import Entry, Group
from trap_core.pipeline.variables import find_variables


def write_step(ready: Ready, dataset: Dataset, workers: Workers) -> Report:
    writer, providers, config = dataset.writer, dataset.providers, dataset.providers.config
    step = dataset.last_step + 1
    report = admit(ready, dataset, step)
    if not report.entries:
        writer.commit()
        return report
    entries = [entry for entry in report.entries if entry.processed]
    catalogue = dataset.catalogue([dataset.fields.cone(field) for field in sorted({each.field_id for each in entries})])

    blind = _associate_all(entries, catalogue, dataset, step)
    forced = force_fits(entries, blind, catalogue, workers)
    backfilled, newcomers = look_back(entries, blind, catalogue, dataset.past, providers.backfill, config, step)
    groups = [*backfilled, *sorted([*blind.values(), *forced], key=lambda group: group.frame.image_id)]
    aggregate(groups, catalogue, providers.metrics, writer, step)
    candidates = classify(groups, blind, newcomers, catalogue, dataset, step)
    expire(groups, catalogue, config)
    due = choose_alerts(candidates, catalogue, writer, config)

    for entry in report.entries:
        record_image(entry, _keep_pixels(entry, dataset), writer.batch, step)
    dataset.history.remember(report.entries)
    dataset.end_step(catalogue, min(entry.plane.time for entry in report.entries if entry.plane.time))
    with writer.transaction() as connection:
        report.alerts_held = raise_alerts(due, catalogue, providers.sinks, writer, connection, config, step)
    report.alerts = len(due)
    return report


def classify(
    groups: Sequence[Group],
    blind: Mapping[int, Group],
    newcomers: Sequence[Nominee],
    catalogue: Catalogue,
    dataset: Dataset,
    step: int,
) -> list[Candidate]:
    providers = dataset.providers
    variables, lapsed = find_variables(groups, catalogue, providers.metrics, providers.config)
    doubts = Doubts(catalogue, blind, newcomers, providers.config)
    nominees = [*newcomers, *variables]
    return record_candidates(nominees, lapsed, doubts, catalogue, providers.matcher, dataset.writer, step)


def _associate_all(entries: Sequence[Entry], catalogue: Catalogue, dataset: Dataset, step: int) -> dict[int, Group]:
    """The blind measurements of each Stokes I plane, by ``image_id``."""
    blind: dict[int, Group] = {}
    calibrations = {}
    for entry in entries:
        if entry.plane.stokes == "I":
            scatters = (each.flux_scatter for each in dataset.history.before(entry))
            entry.calibration = calibrate(entry, catalogue, scatters, dataset.providers.config)
            calibrations[entry.field_id, entry.band_id] = entry.calibration
            group = Group(entry.frame, "blind", entry.found)
            associate(group, list(blind.values()), catalogue, dataset.providers.associator, step)
            blind[entry.image_id] = group
    for entry in entries:
        if entry.plane.stokes != "I":
            entry.calibration = calibrations.get((entry.field_id, entry.band_id), entry.calibration)
    return blind


def _keep_pixels(entry: Entry, dataset: Dataset) -> str | None:
    providers = dataset.providers
    if not (providers.keeps_pixels and entry.processed):
        return None
    try:
        image = entry.examined.image or providers.toolkit.reader.load(entry.plane)
    except UnreadableImage as error:
        raise PlaneFailed(entry.examined, str(error)) from error
    return providers.pixels.keep(image, dataset.writer.uuid, entry.image_id)

"""Add positions to a dataset's monitoring list (Swinbank et al. 2015, 4.6)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trap_core import sky
from trap_core.archive.schema import images, sources
from trap_core.archive.writer import Writer
from trap_core.ingest.positions.lists import PositionList
from trap_core.pipeline.records import Admission
from trap_core.pipeline.stages.aggregate import aggregate
from trap_core.pipeline.stages.judge import judge
from trap_core.pipeline.stages.look_back import measure_in
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.view import CurrentView
from trap_core.pipeline.step import StepResult, totals_after
from trap_core.pipeline.writing.catalogue import write_catalogue
from trap_core.pipeline.writing.dataset import Dataset
from trap_core.sky import Indices

_SAME_POSITION_DEGREES = 1e-3 / 3600


def start_monitoring(positions: PositionList, dataset: Dataset) -> None:
    """Measure these positions from the next time step on."""
    before = dataset.earlier.catalogue([])
    catalogue, _ = _with_positions(positions, before, dataset)
    write_catalogue(before, catalogue, dataset.writer.batch, dataset.earlier.totals.step)
    dataset.writer.commit()
    dataset.earlier.forget_catalogue(catalogue)


def monitor_throughout(positions: PositionList, dataset: Dataset) -> tuple[list[int], int]:
    """Also measure them in every image so far, as a step of its own. Gives the new ids and the number of points."""
    earlier, providers, pointings = dataset.earlier, dataset.providers, dataset.earlier.pointings
    fields = pointings.reaching(sky.to_vectors(positions.ra, positions.dec))
    before = earlier.catalogue([pointings.cone(field_id) for field_id in fields])
    catalogue, rows = _with_positions(positions, before, dataset)
    if not len(rows):
        dataset.writer.commit()
        return [], 0
    found = (
        measure_in(earlier.image(n), rows, catalogue, earlier, providers) for n in _images_of(fields, dataset.writer)
    )
    catalogue, curves = aggregate([each for each in found if each], catalogue, providers.layout, earlier.totals)
    view = CurrentView(curves, catalogue, [], pointings, earlier, providers)
    catalogue, _ = judge(view, catalogue, providers, earlier.totals)
    admission = Admission([], [], [], False, pointings, earlier.bands)
    totals = totals_after(earlier.totals, admission, curves, catalogue, [])
    dataset.write(StepResult(admission, before, catalogue, totals, curves=curves))
    return catalogue["source_id"][rows].tolist(), sum(len(each.measurements.raw) for each in curves)


def _with_positions(positions: PositionList, catalogue: Catalogue, dataset: Dataset) -> tuple[Catalogue, Indices]:
    """A place is monitored once, under all the names that it has been given."""
    writer, step = dataset.writer, dataset.earlier.totals.step + 1
    query = writer.select(sources, *sources.c["x", "y", "z", "source_id", "name"]).where(sources.c.monitored)
    monitored = writer.fetch(query.order_by(sources.c.source_id))
    wanted = sky.to_vectors(positions.ra, positions.dec)
    everything = np.vstack([np.array([row[:3] for row in monitored]).reshape(-1, 3), wanted])
    own, other = sky.pairs_within(wanted, everything, _SAME_POSITION_DEGREES)
    new = np.setdiff1d(np.arange(len(wanted)), own[other < own + len(monitored)])
    catalogue, rows = catalogue.extended(step, sky.wrap_ra(positions.ra[new]), positions.dec[new], monitored=True)
    names: list[str | None] = [*(row.name for row in monitored), *positions.names]
    for index, first in sorted(zip(own.tolist(), other.tolist(), strict=True)):
        if first < index + len(monitored):
            names[first] = _joined(names[first], positions.names[index])
    for row, name in zip(monitored, names, strict=False):
        if name != row.name:
            writer.batch.update(sources, source_id=row.source_id, name=name)
    named = zip(catalogue["source_id"][rows].tolist(), (names[len(monitored) + index] for index in new), strict=True)
    return replace(catalogue, names={**catalogue.names, **{n: name for n, name in named if name}}), rows


def _joined(names: str | None, name: str | None) -> str | None:
    if not (names and name):
        return names or name
    return names if f" = {name} = " in f" = {names} = " else f"{names} = {name}"


def _images_of(fields: list[int], writer: Writer) -> Iterator[int]:
    query = writer.select(images, images.c.image_id).where(
        images.c.field_id.in_(fields), images.c.status == "processed"
    )
    return (row.image_id for row in writer.fetch(query.order_by(images.c.image_id)))

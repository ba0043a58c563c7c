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
    """Positions that the dataset already monitors, or that the list repeats, are passed over."""
    writer, step = dataset.writer, dataset.earlier.totals.step + 1
    monitored = writer.fetch(writer.select(sources, sources.c.x, sources.c.y, sources.c.z).where(sources.c.monitored))
    wanted = sky.to_vectors(positions.ra, positions.dec)
    everything = np.vstack([np.array([tuple(row) for row in monitored]).reshape(-1, 3), wanted])
    own, other = sky.pairs_within(wanted, everything, _SAME_POSITION_DEGREES)
    new = np.setdiff1d(np.arange(len(wanted)), own[other < own + len(monitored)])
    catalogue, rows = catalogue.extended(step, sky.wrap_ra(positions.ra[new]), positions.dec[new], monitored=True)
    named = zip(catalogue["source_id"][rows].tolist(), (positions.names[index] for index in new), strict=True)
    return replace(catalogue, names={**catalogue.names, **{n: name for n, name in named if name}}), rows


def _images_of(fields: list[int], writer: Writer) -> Iterator[int]:
    query = writer.select(images, images.c.image_id).where(
        images.c.field_id.in_(fields), images.c.status == "processed"
    )
    return (row.image_id for row in writer.fetch(query.order_by(images.c.image_id)))

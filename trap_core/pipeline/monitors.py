"""A dataset's monitoring list (Swinbank et al. 2015, 4.6)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Select, select

from trap_core import sky
from trap_core.archive.points import stored_points
from trap_core.archive.schema import associations, images, measurements, sources
from trap_core.archive.writer import Writer
from trap_core.ingest.positions.lists import PositionList
from trap_core.pipeline.records import Admission, ImageMeasurements
from trap_core.pipeline.stages.aggregate import aggregate
from trap_core.pipeline.stages.judge import judge
from trap_core.pipeline.stages.look_back import measure_in
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.view import CurrentView
from trap_core.pipeline.step import StepResult, totals_after
from trap_core.pipeline.writing.catalogue import write_catalogue
from trap_core.pipeline.writing.dataset import Dataset
from trap_core.sky import Indices

SAME_POSITION_DEGREES = 1e-3 / 3600


def start_monitoring(positions: PositionList, dataset: Dataset) -> None:
    """Measure these positions from the next time step on."""
    _resume(positions, dataset)
    before = dataset.earlier.catalogue([])
    catalogue, _ = _with_positions(positions, before, dataset)
    write_catalogue(before, catalogue, dataset.writer.batch, dataset.earlier.totals.step)
    dataset.writer.commit()
    dataset.earlier.forget_catalogue(catalogue)


def monitor_throughout(positions: PositionList, dataset: Dataset) -> tuple[list[int], int]:
    """Also measure them in every image so far, as a step of its own. Gives the new ids and the number of points.

    A position that is monitored already is measured in the images in which it has no point.
    """
    earlier, providers, pointings = dataset.earlier, dataset.providers, dataset.earlier.pointings
    fields = pointings.reaching(sky.to_vectors(positions.ra, positions.dec))
    known = _resume(positions, dataset)
    before = earlier.catalogue([pointings.cone(field_id) for field_id in fields])
    catalogue, rows = _with_positions(positions, before, dataset)
    wanted = np.append(np.flatnonzero(np.isin(catalogue["source_id"], known)), rows)
    found = missing_points(wanted, fields, catalogue, dataset)
    if not (len(rows) or found):
        dataset.writer.commit()
        return [], 0
    catalogue, curves = aggregate(found, catalogue, providers.layout, earlier.totals)
    view = CurrentView(curves, catalogue, [], pointings, earlier, providers)
    catalogue, _ = judge(view, catalogue, providers, earlier.totals)
    admission = Admission([], [], [], False, pointings, earlier.bands)
    totals = totals_after(earlier.totals, admission, curves, catalogue, [])
    dataset.write(StepResult(admission, before, catalogue, totals, curves=curves))
    return catalogue["source_id"][rows].tolist(), sum(len(each.measurements.raw) for each in curves)


def missing_points(rows: Indices, fields: list[int], catalogue: Catalogue, dataset: Dataset) -> list[ImageMeasurements]:
    """Measure some sources in each image of these pointings in which they have no point."""
    earlier, source_ids, found = dataset.earlier, catalogue["source_id"][rows], []
    done = _points_of(source_ids[catalogue["step"][rows] <= earlier.totals.step].tolist(), dataset.writer)
    for image_id in _images_of(fields, dataset.writer):
        if len(wanted := rows[~np.isin(source_ids, done.get(image_id, []))]):
            found.append(measure_in(earlier.image(image_id), wanted, catalogue, earlier, dataset.providers, few=1))
    return [each for each in found if each and len(each.raw)]


def stop_monitoring(source_ids: Sequence[int], dataset: Dataset) -> None:
    """Their light curves stay until the next rebuild."""
    _set_expired(source_ids, True, dataset)


def monitored_sources(dataset_id: int) -> Select[Any]:
    """The positions that are being monitored, oldest first."""
    own = sources.c.dataset_id == dataset_id, sources.c.monitored, ~sources.c.expired
    return select(*sources.c["source_id", "name", "ra", "decl"]).where(*own).order_by(sources.c.source_id)


def _resume(positions: PositionList, dataset: Dataset) -> list[int]:
    """Monitor again those of the positions that were removed. Gives the ids of all that have a source."""
    query = dataset.writer.select(sources, *sources.c["x", "y", "z", "source_id", "expired"]).where(sources.c.monitored)
    rows, wanted = dataset.writer.fetch(query), sky.to_vectors(positions.ra, positions.dec)
    _, same = sky.pairs_within(wanted, np.array([row[:3] for row in rows]).reshape(-1, 3), SAME_POSITION_DEGREES)
    known = [rows[index] for index in np.unique(same)]
    _set_expired([row.source_id for row in known if row.expired], False, dataset)
    return [row.source_id for row in known]


def _set_expired(source_ids: Sequence[int], expired: bool, dataset: Dataset) -> None:
    if source_ids:
        dataset.earlier.forget_catalogue(dataset.earlier.catalogue([]))
        dataset.writer.batch.update(sources, len(source_ids), source_id=list(source_ids), expired=expired)
        dataset.writer.commit()


def _points_of(source_ids: Sequence[int], writer: Writer) -> dict[int, list[int]]:
    """By ``image_id``, those of the sources that have a point in it."""
    found, query = dict[int, list[int]](), stored_points(writer.dataset_id).with_only_columns(measurements.c.image_id)
    for source_id in source_ids:
        for row in writer.fetch(query.where(associations.c.source_id == source_id)):
            found.setdefault(row.image_id, []).append(source_id)
    return found


def _with_positions(positions: PositionList, catalogue: Catalogue, dataset: Dataset) -> tuple[Catalogue, Indices]:
    """A place is monitored once, under all the names that it has been given."""
    writer, step = dataset.writer, dataset.earlier.totals.step + 1
    query = writer.select(sources, *sources.c["x", "y", "z", "source_id", "name"]).where(sources.c.monitored)
    monitored = writer.fetch(query.order_by(sources.c.source_id))
    wanted = sky.to_vectors(positions.ra, positions.dec)
    everything = np.vstack([np.array([row[:3] for row in monitored]).reshape(-1, 3), wanted])
    own, other = sky.pairs_within(wanted, everything, SAME_POSITION_DEGREES)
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

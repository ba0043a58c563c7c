"""Add positions to a dataset's monitoring list (Swinbank et al. 2015, 4.6)."""

from collections.abc import Iterator

import numpy as np

from trap_core import sky
from trap_core.archive.cone import Cone
from trap_core.archive.schema import images, sources
from trap_core.archive.stored_image import StoredImage, stored_images
from trap_core.archive.writer import Writer
from trap_core.ingest.positions.lists import PositionList
from trap_core.pipeline.aggregate import aggregate
from trap_core.pipeline.catalogue import Catalogue
from trap_core.pipeline.dataset import Dataset
from trap_core.pipeline.step import classify
from trap_core.sky import Indices

_SAME_POSITION_DEGREES = 1e-3 / 3600
_IMAGES_AT_ONCE = 200


def start_monitoring(positions: PositionList, dataset: Dataset) -> None:
    """Measure these positions from the next time step on."""
    catalogue = Catalogue(dataset.writer, dataset.providers.metrics.state_size, [], 0.0)
    _add(positions, catalogue, dataset)
    catalogue.save()
    dataset.writer.commit()


def monitor_throughout(positions: PositionList, dataset: Dataset) -> tuple[list[int], int]:
    """Also measure them in every image so far, as a step of its own. Gives the new ids and the number of points."""
    writer, providers, step = dataset.writer, dataset.providers, dataset.last_step + 1
    fields = dataset.fields.reaching(sky.to_vectors(positions.ra, positions.dec))
    cones: list[Cone] = [dataset.fields.cone(field_id) for field_id in fields]
    catalogue = dataset.catalogue(cones)
    if not len(rows := _add(positions, catalogue, dataset)):
        return [], 0
    measured = (providers.backfill.measure(image, rows, catalogue) for image in _images_of(fields, writer))
    groups = [group for group in measured if group]
    aggregate(groups, catalogue, providers.metrics, writer, step)
    classify(groups, {}, [], catalogue, dataset, step)
    dataset.end_step(catalogue, None)
    writer.commit()
    return catalogue["source_id"][rows].tolist(), sum(len(group.measured) for group in groups)


def _add(positions: PositionList, catalogue: Catalogue, dataset: Dataset) -> Indices:
    """Positions that the dataset already monitors, or that the list repeats, are passed over."""
    writer = dataset.writer
    monitored = writer.fetch(writer.select(sources, sources.c.x, sources.c.y, sources.c.z).where(sources.c.monitored))
    wanted = sky.to_vectors(positions.ra, positions.dec)
    everything = np.vstack([np.array([tuple(row) for row in monitored]).reshape(-1, 3), wanted])
    own, other = sky.pairs_within(wanted, everything, _SAME_POSITION_DEGREES)
    new = np.setdiff1d(np.arange(len(wanted)), own[other < own + len(monitored)])
    rows = catalogue.add(dataset.last_step + 1, sky.wrap_ra(positions.ra[new]), positions.dec[new], monitored=True)
    for source_id, index in zip(catalogue["source_id"][rows].tolist(), new, strict=True):
        if name := positions.names[index]:
            catalogue.names[source_id] = name
    return rows


def _images_of(fields: list[int], writer: Writer) -> Iterator[StoredImage]:
    query = stored_images(writer.dataset_id).where(images.c.field_id.in_(fields)).order_by(images.c.image_id)
    last = 0
    while page := writer.fetch(query.where(images.c.image_id > last).limit(_IMAGES_AT_ONCE)):
        yield from map(StoredImage, page)
        last = page[-1].image_id

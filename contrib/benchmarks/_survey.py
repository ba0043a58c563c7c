"""A survey's archive of any size, made in bulk by repeating the rows of a time step that the pipeline wrote.

The home field is observed in every other step and in all of the last ``YOUNG_POINTS``; the other steps go round
pointings all over the sky, one for each hundred steps. So a larger archive has both more sky and longer light curves.
"""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

import trap_core
from trap_core import sky
from trap_core.archive import schema
from trap_core.archive.batch import Batch
from trap_core.archive.cone import number, zone
from trap_core.archive.database import Database
from trap_core.contracts import Image
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator

HOME = Simulator(size=1024)
SOURCES = 500
#: The last source of the home field has this many points in an archive of any size.
YOUNG_SOURCE, YOUNG_POINTS = SOURCES, 100
_SKY = *HOME.scatter(SOURCES, np.random.default_rng(0)), HOME.rms * np.geomspace(15, 200, SOURCES)

#: One row per step: what distinguishes it from the template.
_plan = sa.Table(
    "plan",
    sa.MetaData(),
    sa.Column("dataset_id", sa.Integer),
    sa.Column("step", sa.Integer, primary_key=True, autoincrement=False),
    *(sa.Column(name, sa.Integer) for name in ("field_id", "visit", "is_last")),
    *(sa.Column(name, sa.Double) for name in ("east", "north")),
    sa.Column("start_time", sa.DateTime),
)


def home_image(epoch: int) -> Image:
    return HOME.observe(*_SKY, np.random.default_rng(epoch), epoch)


@dataclass(frozen=True)
class _Copier:
    connection: sa.Connection
    template_id: int
    dataset_id: int

    def repeat(self, table: sa.Table, changes: Mapping[str, Any], *conditions: Any) -> None:
        """Insert the template's rows once for each step of the plan that meets the conditions."""
        changes = {"dataset_id": sa.literal(self.dataset_id), "step": _plan.c.step, **changes}
        query = (
            sa.select(*(changes.get(column.name, column) for column in table.c))
            .select_from(_plan.join(table, table.c.dataset_id == self.template_id))
            .where(*conditions)
            .order_by(_plan.c.step, *table.primary_key)
        )
        self.connection.execute(table.insert().from_select(table.c.keys(), query))


def build(url: str, measurements: int) -> None:
    """Make the dataset ``default``, with about this many measurements, in an empty database."""
    trap_core.run([home_image(0)], db=url, dataset="template")
    steps = measurements // SOURCES
    with closing(Database(Registry([]), url)) as database:
        with database.writing.begin() as connection:
            found = connection.scalar(sa.select(sa.func.count()).select_from(schema.sources))
            if found != SOURCES:
                raise SystemExit(f"The template has {found} sources, not {SOURCES}.")
            copier = _Copier(connection, 1, 2)
            _write_plan(database, connection, steps)
            copier.repeat(schema.datasets, {"name": sa.literal("default")}, _plan.c.step == 1)
            _write_sources(database, copier)
            _write_images(copier)
        for first in range(1, steps + 1, 500):
            with database.writing.begin() as connection:
                _write_points(_Copier(connection, 1, 2), _plan.c.step.between(first, first + 499), steps)
        with database.writing.begin() as connection:
            _plan.drop(connection)
            for table in schema.metadata.tables.values():
                connection.execute(table.delete().where(table.c.dataset_id == 1))


def _write_plan(database: Database, connection: sa.Connection, steps: int) -> None:
    rng, step, others = np.random.default_rng(1), np.arange(1, steps + 1), steps // 100
    field = np.where((step % 2 == 1) | (step > steps - YOUNG_POINTS), 0, 1 + (step // 2 - 1) % others)
    # Other pointings stay clear of the home field and of RA 0, at the same declinations and at others.
    east = np.append(0, rng.choice([-1, 1], others) * rng.uniform(8, 145, others))
    north = np.append(0, rng.uniform(-60, 40, others))
    visit, is_last = np.zeros((2, steps), int)
    for each in range(others + 1):
        own = np.flatnonzero(field == each)
        visit[own], is_last[own[-1]] = np.arange(1, len(own) + 1), 1
    times = [HOME.start + timedelta(seconds=HOME.cadence * epoch) for epoch in range(steps)]
    batch = Batch(0)
    place = {"field_id": field + 1, "east": east[field], "north": north[field]}
    batch.insert(_plan, steps, step=step, visit=visit, is_last=is_last, start_time=times, **place)
    _plan.create(connection)
    batch.flush(connection, database.dialect)


def _moved(table: sa.Table, *prefixes: str) -> dict[str, Any]:
    shifts = {"ra": _plan.c.east, "decl": _plan.c.north}
    return {prefix + name: table.c[prefix + name] + shift for prefix in prefixes for name, shift in shifts.items()}


def _write_sources(database: Database, copier: _Copier) -> None:
    connection, table, batch = copier.connection, schema.sources, Batch(copier.dataset_id)
    rows = connection.execute(sa.select(table).order_by(table.c.source_id)).all()
    template = {name: [getattr(row, name) for row in rows] for name in table.c.keys()[1:]}
    for field in connection.execute(sa.select(_plan).where(_plan.c.visit == 1).order_by(_plan.c.step)).all():
        ra, dec = np.add(template["ra"], field.east), np.add(template["decl"], field.north)
        own = {
            **{"source_id": np.arange(1, SOURCES + 1) + SOURCES * (field.field_id - 1), "step": field.step},
            **dict.fromkeys(["ra", "mean_ra", "first_ra"], ra),
            **dict.fromkeys(["decl", "mean_decl", "first_decl"], dec),
            **dict(zip("xyz", sky.to_vectors(ra, dec).T, strict=True)),
            **{"ra_zone": zone(ra), "decl_zone": zone(dec)},
        }
        batch.insert(table, SOURCES, **(template | own))
        batch.flush(connection, database.dialect)
    copier.repeat(schema.curves, _ids(schema.curves), _plan.c.is_last == 1)


def _write_images(copier: _Copier) -> None:
    step, field_id = _plan.c.step, _plan.c.field_id
    for table in (schema.runs, schema.bands):
        copier.repeat(table, {}, step == 1)
    copier.repeat(schema.fields, {"field_id": field_id, **_moved(schema.fields, "")}, _plan.c.visit == 1)
    counts = {"n_images": step, "n_measurements": step * SOURCES, "max_drift": number(1e-3)}
    sources = sa.select(sa.func.max(schema.sources.c.source_id)).scalar_subquery()
    copier.repeat(schema.steps, {"start_time": _plan.c.start_time, "n_sources": sources, **counts})
    own = {"image_id": step, "field_id": field_id, "start_time": _plan.c.start_time}
    url = sa.literal("simulated:").concat(sa.cast(step, sa.Text))
    copier.repeat(schema.images, {**own, "url": url, **_moved(schema.images, "")})
    for table in (schema.image_maps, schema.quality_results):
        copier.repeat(table, {"image_id": step})


def _ids(table: sa.Table) -> dict[str, Any]:
    ids = {"measurement_id": table.c.measurement_id + SOURCES * (_plan.c.step - 1)}
    if "source_id" in table.c:
        ids["source_id"] = table.c.source_id + SOURCES * (_plan.c.field_id - 1)
    return ids


def _write_points(copier: _Copier, during: Any, steps: int) -> None:
    table = schema.measurements
    copier.repeat(table, {**_ids(table), "image_id": _plan.c.step, **_moved(table, "")}, during)
    table = schema.associations
    born = sa.or_(table.c.source_id != YOUNG_SOURCE, _plan.c.field_id > 1, _plan.c.step > steps - YOUNG_POINTS)
    counts = dict.fromkeys(["n_points", "n_detections"], _plan.c.visit)
    copier.repeat(table, {**_ids(table), **counts, **_moved(table, "source_")}, during, born)

"""The dataset as it was before the rebuild. Its own connection sees that until the rebuild is committed."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, Select, Table, or_, select

from trap_core.archive.batch import stored
from trap_core.archive.packing import unpack_fits
from trap_core.archive.queries import on
from trap_core.archive.schema import image_maps, images, measurements, quality_results, runs, steps
from trap_core.archive.stored_image import StoredImage
from trap_core.archive.writer import AnyRow
from trap_core.config.images import ImageSettings
from trap_core.contracts import Beam, Measurements, Plane, SkyGrid, Verdict
from trap_core.contracts.measurements import QUANTITIES, flag_bits
from trap_core.pipeline.image_settings import supplied_values
from trap_core.pipeline.records import FLUXES

_IMAGES_AT_ONCE = 32
_COLUMN_OF = {name: name.replace("dec", "decl") if name in ("dec", "dec_err") else name for name in QUANTITIES}
_STORED = {name: column for name, column in _COLUMN_OF.items() if column in measurements.c}
_RAW = ("raw_ra", "raw_decl", "raw_peak_flux", "raw_int_flux")


class Fits(NamedTuple):
    """The measurements of one image, as the finder made them."""

    blind: Measurements
    #: The forced fits of the image's own time step, in order.
    in_step: Measurements
    #: Those that looked back at it, and those that are in no light curve.
    later: Measurements


@dataclass(frozen=True)
class _Outline(SkyGrid):
    """Of an image that was never searched, the archive has only the centre and the radius."""

    cone: tuple[float, float, float] = (0, 0, 0)

    @property
    def centre(self) -> tuple[float, float]:
        return self.cone[:2]

    @property
    def radius(self) -> float:
        return self.cone[2]


class OldDataset:
    def __init__(self, connection: Connection, dataset_id: int) -> None:
        self._connection, self._dataset_id = connection, dataset_id
        maps = [column for column in image_maps.c if not column.primary_key]
        self._images = self.select(images, images, *maps).outerjoin(image_maps, on(images, image_maps, "image_id"))
        self._image_settings = lru_cache(maxsize=16)(self._read_image_settings)

    def select(self, table: Table, *columns: Any) -> Select[Any]:
        return select(*(columns or [table])).where(table.c.dataset_id == self._dataset_id)

    def fetch(self, query: Select[Any]) -> Sequence[AnyRow]:
        return self._connection.execute(query).all()

    def images(self, *conditions: Any) -> Iterator[StoredImage]:
        """In order of time, a few at once."""
        time, number = images.c.start_time, images.c.image_id
        page = first = (
            self.select(images, time, number).where(*conditions).order_by(time, number).limit(_IMAGES_AT_ONCE)
        )
        while keys := self.fetch(page):
            rows = self.fetch(self._images.where(number.in_([key.image_id for key in keys])))
            yield from map(StoredImage, sorted(rows, key=lambda row: (row.start_time, row.image_id)))
            page = first.where(time >= keys[-1].start_time, or_(time > keys[-1].start_time, number > keys[-1].image_id))

    def image_of(self, plane: Plane) -> StoredImage | None:
        """The latest one of this file, plane and time."""
        same = images.c.start_time == stored(plane.time), images.c.url == plane.url, images.c.plane == plane.index
        rows = self.fetch(self._images.where(*same))
        return StoredImage(max(rows, key=lambda row: row.image_id)) if rows else None

    def verdicts(self, image: StoredImage) -> dict[str, Verdict]:
        rows = self.fetch(self.select(quality_results).where(quality_results.c.image_id == image.row.image_id))
        return {row.check_name: Verdict(row.outcome, row.message or "", row.measured, row.threshold) for row in rows}

    def fits(self, image: StoredImage) -> Fits:
        column = measurements.c
        query = self.select(
            measurements, column.measurement_id, column.kind, column.flags, *column[*_STORED.values(), *_RAW]
        )
        rows = sorted(map(tuple, self.fetch(query.where(column.image_id == image.row.image_id))))
        numbers = np.array([row[3:] for row in rows], float).reshape(len(rows), len(_STORED) + len(_RAW)).T
        values = _uncorrected(dict(zip([*_STORED, *_RAW], numbers, strict=True)))
        found = Measurements.of(len(rows), **values, flags=[flag_bits(row[2]) for row in rows])
        kinds = np.array([row[1] for row in rows], str)
        blind, in_step, later = (found[np.isin(kinds, own)] for own in ("blind", ("forced", "monitor"), "backfill"))
        if image.row.spare_fits is None:
            return Fits(blind, in_step, later)
        spare_blind, spare = unpack_fits(image.row.spare_fits)
        return Fits(
            Measurements.concatenate([blind, spare_blind]),
            Measurements.of(0),
            Measurements.concatenate([spare, in_step, later]),
        )

    def supplied(self, image: StoredImage) -> dict[str, Any]:
        """The header values that the user gave for it. The first release stored them only with the run."""
        row = image.row
        if row.search_settings is None and row.supplied is None:
            return supplied_values(row.url, self._image_settings(row.step))
        return dict(json.loads(row.supplied or "{}"))

    def _read_image_settings(self, step: int) -> ImageSettings:
        query = self.select(runs, runs.c.config).join(steps, on(runs, steps, "run_id")).where(steps.c.step == step)
        return ImageSettings(**json.loads(self.fetch(query)[0].config).get("image", {}))


def plane_of(image: StoredImage) -> Plane:
    row = image.row
    if row.wcs is not None:
        return image.plane
    return Plane(
        url=row.url,
        index=row.plane,
        grid=_Outline("{}", (1000, 1000), cone=(row.ra, row.decl, row.radius)),
        time=row.start_time.replace(tzinfo=UTC),
        beam=row.beam_major and Beam(row.beam_major, row.beam_minor, row.beam_angle),
        primary_beam_corrected=row.primary_beam_corrected,
        **{name: getattr(row, name) for name in ("duration", "freq", "bandwidth", "stokes", "telescope")},
    )


def rms_of(image: StoredImage) -> float:
    return math.nan if image.row.rms is None else float(image.row.rms)


def _uncorrected(values: dict[str, Any]) -> dict[str, Any]:
    """Without the corrections that ``correct_flux`` and ``correct_position`` had applied."""
    raw = {name: values.pop(column) for name, column in zip(("ra", "dec", "peak_flux", "int_flux"), _RAW, strict=True)}
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.nan_to_num(raw["peak_flux"] / values["peak_flux"], nan=1)
    values |= {name: values[name] * scale for name in FLUXES}
    return values | {name: np.where(np.isnan(own), values[name], own) for name, own in raw.items()}

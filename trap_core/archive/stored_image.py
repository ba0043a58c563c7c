"""A processed image as the archive remembers it."""

import json
import math
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property, lru_cache
from typing import Any

from sqlalchemy import Row, Select, select

from trap_core.archive.packing import unpack_corrections, unpack_coverage, unpack_noise
from trap_core.archive.queries import on
from trap_core.archive.schema import image_maps, images
from trap_core.contracts import Beam, Calibration, Corrections, Coverage, ImageContext, NoiseMaps, Plane, SkyGrid

#: The fields of a ``Calibration`` that are columns of ``images``.
CALIBRATION_COLUMNS = (
    *("flux_scale", "flux_scatter", "ra_offset", "decl_offset"),
    *("smearing", "flux_corrected", "position_corrected"),
)


# Not as an equality, for which SQLite would walk the index of statuses.
_IS_USED = images.c.status.not_in(["rejected", "withdrawn"])


@lru_cache(maxsize=16)
def stored_images(dataset_id: int) -> Select[Any]:
    """The rows from which a ``StoredImage`` is made. Only processed images have one."""
    maps = [column for column in image_maps.c if not column.primary_key]
    joined = images.join(image_maps, on(images, image_maps, "image_id"))
    return select(images, *maps).select_from(joined).where(images.c.dataset_id == dataset_id, _IS_USED)


@dataclass(frozen=True, eq=False)
class StoredImage:
    row: Row[Any]

    @cached_property
    def plane(self) -> Plane:
        row = self.row
        return Plane(
            url=row.url,
            index=row.plane,
            grid=SkyGrid(row.wcs, (row.n_rows, row.n_columns)),
            time=row.start_time.replace(tzinfo=UTC),
            duration=row.duration,
            freq=row.freq,
            bandwidth=row.bandwidth,
            stokes=row.stokes,
            telescope=row.telescope,
            beam=Beam(row.beam_major, row.beam_minor, row.beam_angle),
            unit="Jy/beam",
            primary_beam_corrected=row.primary_beam_corrected,
            header=json.loads(row.keywords or "{}"),
        )

    @cached_property
    def maps(self) -> NoiseMaps:
        return unpack_noise(self.row.noise)

    @cached_property
    def searched(self) -> Coverage:
        return unpack_coverage(self.row.searched, (self.row.n_rows, self.row.n_columns))

    @cached_property
    def context(self) -> ImageContext:
        row, plane = self.row, self.plane
        assert plane.time
        assert plane.beam
        return ImageContext(
            image_id=row.image_id,
            step=row.step,
            observation_id=row.same_data_as or row.image_id,
            field_id=row.field_id,
            band_id=row.band_id,
            detection_sigma=row.detection_sigma or math.nan,
            rms_min=row.rms_min or math.nan,
            rms_max=row.rms_max or math.nan,
            plane=plane,
            time=plane.time,
            beam=plane.beam,
            maps=self.maps,
            searched=self.searched,
            calibration=_calibration(row),
        )


def _calibration(row: Row[Any]) -> Calibration:
    if row.corrections:
        nodes = unpack_corrections(row.corrections)
    else:
        # Revision 0001 had one correction for a whole image, and used it only where the user had asked for it.
        east, north = (row.ra_offset, row.decl_offset) if row.position_corrected else (0, 0)
        scale = row.flux_scale if row.flux_corrected else 1
        nodes = Corrections.constant(east, north, 0, scale, row.flux_error_fraction or 0)
    summary = {name: getattr(row, name) for name in CALIBRATION_COLUMNS}
    return Calibration(nodes=nodes, **{name: value for name, value in summary.items() if value is not None})

"""The rows of ``measurements`` and ``associations``."""

from typing import Any

import numpy as np

from trap_core.archive import schema
from trap_core.archive.batch import Batch
from trap_core.archive.writer import Writer
from trap_core.contracts.measurements import flag_words
from trap_core.pipeline.records import ExtendedCurves, ImageMeasurements
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.writing.images import flux_error_fraction
from trap_core.sky import Indices


def write_points(curves: ExtendedCurves, catalogue: Catalogue, batch: Batch, step: int) -> None:
    measured, links = curves.measurements, curves.measurements.links
    _write_measurements(measured, batch, step)
    batch.insert(
        schema.associations,
        len(links.rows),
        measurement_id=measured.first_id + links.index,
        **_source_columns(catalogue, links.rows),
        step=step,
        band_id=measured.image.band_id,
        stokes=measured.image.plane.stokes,
        shared=links.shared,
        inherited=links.inherited,
        distance=links.distance,
        **curves.statistics,
    )


def write_inherited_points(catalogue: Catalogue, writer: Writer, step: int) -> None:
    """Give each fork of this step the points that its ancestor had when the step began."""
    table = schema.associations
    for child, ancestor in catalogue.forks(step).items():
        points = writer.fetch(writer.select(table).where(table.c.source_id == int(catalogue["source_id"][ancestor])))
        own = _source_columns(catalogue, child) | {"step": step, "inherited": True}
        copied = {name: [point[n] for point in points] for n, name in enumerate(table.c.keys()) if name != "dataset_id"}
        writer.batch.insert(table, len(points), **(copied | own))


def _write_measurements(measured: ImageMeasurements, batch: Batch, step: int) -> None:
    table, stored, raw, calibration = schema.measurements, measured.stored, measured.raw, measured.image.calibration
    columns: dict[str, Any] = {name: values for name, values in vars(stored).items() if name in table.c}
    columns |= {"decl": stored.dec, "decl_err": stored.dec_err, "flags": None}
    if stored.flags.any():
        columns["flags"] = np.array([flag_words(bits) or None for bits in stored.flags.tolist()], object)
    if calibration.position_corrected:
        columns |= {"raw_ra": raw.ra, "raw_decl": raw.dec}
    if calibration.flux_corrected:
        columns |= {"raw_peak_flux": raw.peak_flux, "raw_int_flux": raw.int_flux}
    for name, usual in (("flux_scale", 1), ("flux_scale_err", flux_error_fraction(calibration))):
        values = getattr(measured.corrections, name)
        columns[name] = np.where(values == usual, np.nan, values)
    ids = measured.first_id + np.arange(len(raw))
    batch.insert(
        table, len(raw), measurement_id=ids, step=step, image_id=measured.image.image_id, kind=measured.kind, **columns
    )


def _source_columns(catalogue: Catalogue, rows: Indices | int) -> dict[str, Any]:
    position = {f"source_{name}": catalogue[name][rows] for name in ("ra", "decl", "ra_err", "decl_err")}
    return {"source_id": catalogue["source_id"][rows], **position}

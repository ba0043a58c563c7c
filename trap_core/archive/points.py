"""Stored light curves as the decisions see them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from sqlalchemy import Row, Select, func, select

from trap_core.archive.queries import on
from trap_core.archive.schema import associations, images, measurements
from trap_core.contracts import Points, TiedPoints
from trap_core.contracts.measurements import flag_bits

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def mjd(time: datetime) -> float:
    return (time.replace(tzinfo=time.tzinfo or UTC) - _MJD_ZERO).total_seconds() / 86400


def stored_points(dataset_id: int) -> Select[Any]:
    """The rows that ``tied_points`` takes."""
    link, point, image = associations.c, measurements.c, images.c
    return (
        select(
            *link["source_id", "band_id", "stokes", "shared", "inherited"],
            *point["measurement_id", "image_id", "kind", "significance", "flags", "flux_scale"],
            *point["peak_flux", "peak_flux_err", "int_flux", "int_flux_err"],
            func.coalesce(point.flux_scale_err, image.flux_error_fraction).label("flux_scale_err"),
            *image["start_time", "detection_sigma", "flux_corrected", "smearing"],
        )
        .join_from(associations, measurements, on(associations, measurements, "measurement_id"))
        .join(images, on(measurements, images, "image_id"))
        .where(link.dataset_id == dataset_id)
    )


def tied_points(rows: Sequence[Row[Any]]) -> tuple[TiedPoints, Points, Points]:
    """The points with their corrections applied; and their peak and total fluxes as they are stored."""
    columns = dict(zip(rows[0]._fields, zip(*rows, strict=True), strict=True)) if rows else {}

    def column(name: str, kind: type = float) -> Any:
        return np.array(columns.get(name, ()), kind)

    gain = 1 / np.where(column("flux_corrected", bool), 1, np.nan_to_num(column("flux_scale"), nan=1))
    peak_gain = gain * np.nan_to_num(column("smearing"), nan=1)
    time = np.array([mjd(row.start_time) for row in rows])
    peak, total = (Points(column(name), column(f"{name}_err"), time) for name in ("peak_flux", "int_flux"))
    tied = TiedPoints(
        measurement_id=column("measurement_id", int),
        image_id=column("image_id", int),
        mjd=time,
        peak_flux=peak.flux * peak_gain,
        peak_flux_err=peak.flux_err * peak_gain,
        int_flux=total.flux * gain,
        int_flux_err=total.flux_err * gain,
        flux_scale_err=np.nan_to_num(column("flux_scale_err")),
        excess_sigma=np.where(
            column("kind", str) == "blind", column("significance") - column("detection_sigma"), np.nan
        ),
        flags=np.array([flag_bits(row.flags) for row in rows], np.int64),
        shared=column("shared", bool) | column("inherited", bool),
    )
    return tied, peak, total

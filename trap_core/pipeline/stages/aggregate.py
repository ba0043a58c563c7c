"""Add each of the step's measurements to its light curves (Swinbank et al. 2015, 4.7)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from trap_core.contracts import Points
from trap_core.pipeline.records import ExtendedCurves, ImageMeasurements, Totals
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.curves import StateLayout, Sum, eta_octave

_STATISTICS = {
    "mean_peak_flux": Sum.MEAN_PEAK,
    "mean_int_flux": Sum.MEAN_INT,
    "weighted_peak_flux": Sum.WEIGHTED_PEAK,
    "weighted_int_flux": Sum.WEIGHTED_INT,
}


def aggregate(
    measured: Sequence[ImageMeasurements], catalogue: Catalogue, layout: StateLayout, totals: Totals
) -> tuple[Catalogue, list[ExtendedCurves]]:
    """The catalogue with its light curves extended; and the measurements with their ids and each curve's statistics."""
    forks = catalogue.forks(totals.step + 1)
    touched = {(each.image.band_id, each.image.plane.stokes) for each in measured}.union(
        catalogue.curves if forks else ()
    )
    changed = {key: catalogue.curves_of(*key).copy(len(catalogue)) for key in touched}
    # A fork starts with the light curves that its ancestor had when the step began.
    for curves in changed.values() if forks else ():
        for array in vars(curves).values():
            array[[*forks]] = array[[*forks.values()]]

    extended, first_id = [], totals.measurements + 1
    for unnumbered in (each for each in measured if len(each.raw)):
        each = replace(unnumbered, first_id=first_id)
        first_id += len(each.raw)
        curves, rows, index = changed[each.image.band_id, each.image.plane.stokes], each.links.rows, each.links.index
        stored, points = each.stored, each.points
        peak = Points(stored.peak_flux[index], stored.peak_flux_err[index], points.mjd)
        total = Points(stored.int_flux[index], stored.int_flux_err[index], points.mjd)
        curves.state[rows] = state = layout.updated(curves.state[rows], points, peak, total)
        statistics: dict[str, Any] = layout.columns(state)
        statistics |= {
            "n_points": state[:, Sum.POINTS].astype(int),
            "n_detections": state[:, Sum.DETECTIONS].astype(int),
        }
        statistics |= {name: state[:, column] for name, column in _STATISTICS.items()}
        curves.latest[rows], curves.octave[rows] = points.measurement_id, eta_octave(statistics["eta"])
        extended.append(ExtendedCurves(each, statistics))
    return replace(catalogue, curves={**catalogue.curves, **changed}), extended

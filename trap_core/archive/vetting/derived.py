"""The columns of ``sources`` that are worked out as it is read: Galactic coordinates and the spectral index."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, func, select

from trap_core.archive.cone import number
from trap_core.archive.queries import Scope, on
from trap_core.archive.results import Chunk, Heading, Results
from trap_core.archive.schema import associations, bands, images, measurements
from trap_core.sky.naming import galactic

DERIVED = ("gal_l", "gal_b", "spectral_index", "spectral_index_err")
#: The columns from which they are worked out.
NEEDED = ("source_id", "ra", "dec")
#: Below this signal-to-noise ratio, the logarithm of a flux is far from Gaussian.
_LEAST_SIGMA = 3
_SOURCES_AT_ONCE = 500


def with_derived(results: Results, connection: Connection, scope: Scope) -> Results:
    """Rows of ``sources`` with the derived columns at their end. A plugin's metric of the same name keeps its place."""
    names = [heading.name for heading in results.headings]
    added = [name for name in DERIVED if name not in names]
    n_bands = connection.execute(select(func.count()).where(scope.rows_of(bands))).scalar_one()

    def extended(chunk: Chunk) -> Chunk:
        ids, ra, dec = ([row[place] for row in chunk] for place in map(names.index, NEEDED))
        indices = dict(_spectral_indices(connection, scope, sorted(set(ids)))) if n_bands > 1 else {}
        columns = [each.tolist() for each in galactic(np.array(ra, float), np.array(dec, float))]
        columns += [[indices.get(source, (None, None))[part] for source in ids] for part in (0, 1)]
        wanted = (columns[DERIVED.index(name)] for name in added)
        return [(*row, *more) for row, *more in zip(chunk, *wanted, strict=True)]

    return Results([*results.headings, *(Heading(name, float) for name in added)], map(extended, results.chunks))


def _spectral_indices(
    connection: Connection, scope: Scope, ids: Sequence[int]
) -> Iterator[tuple[int, tuple[float, float]]]:
    link, point = associations.c, measurements.c
    weight, flux = number(1) / (point.int_flux_err * point.int_flux_err), point.int_flux
    scale_err = func.coalesce(point.flux_scale_err, images.c.flux_error_fraction, number(0))
    terms = {"weight": weight, "flux": weight * flux, "square": weight * flux * flux}
    terms |= {"freq": weight * images.c.freq, "scale_err": weight * scale_err}
    query = (
        select(link.source_id, func.count().label("n"), *(func.sum(term).label(name) for name, term in terms.items()))
        .join_from(associations, measurements, on(associations, measurements, "measurement_id"))
        .join(images, on(measurements, images, "image_id"))
        .where(scope.rows_of(associations), link.stokes == "I", point.int_flux_err > 0, images.c.freq > 0)
        .group_by(link.source_id, link.band_id)
    )
    for start in range(0, len(ids), _SOURCES_AT_ONCE):
        sums = defaultdict(list)
        for row in connection.execute(query.where(link.source_id.in_(ids[start : start + _SOURCES_AT_ONCE]))).all():
            sums[row.source_id].append(row)
        for source, rows in sums.items():
            if fitted := spectral_index(sorted(filter(None, map(_band_mean, rows)))):
                yield source, fitted


def _band_mean(sums: Row[Any]) -> tuple[float, float, float] | None:
    """The frequency, the weighted mean flux, and its error, which grows with the scatter of a source that varies."""
    mean = sums.flux / sums.weight
    if mean * math.sqrt(sums.weight) < _LEAST_SIGMA:
        return None
    eta = (sums.square - mean * sums.flux) / (sums.n - 1) if sums.n > 1 else 1
    calibration = mean * sums.scale_err / sums.weight
    return sums.freq / sums.weight, mean, math.hypot(math.sqrt(max(eta, 1) / sums.weight), calibration)


def spectral_index(spectrum: Sequence[tuple[float, float, float]]) -> tuple[float, float] | None:
    """α and its error in S ∝ ν^α, by weighted least squares in the logarithms of frequencies, fluxes and errors."""
    if len(spectrum) < 2:
        return None
    freq, flux, error = np.transpose(spectrum)
    if freq.max() < freq.min() * 1.001:
        return None
    weight = (flux / error) ** 2
    x = np.log(freq) - np.average(np.log(freq), weights=weight)
    spread = float(np.sum(weight * x**2))
    # Databases add in different orders, which shows in the last digits.
    return round(float(np.sum(weight * x * np.log(flux))) / spread, 4) + 0.0, float(f"{spread**-0.5:.3g}")

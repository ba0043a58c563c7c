"""Comparing datasets whose ids may differ."""

import pytest

from trap_core import Archive

_LIGHT_CURVE = "time freq stokes kind ra dec peak_flux peak_flux_err int_flux int_flux_err flags v eta shared inherited"
_CANDIDATE = "kind time freq ra dec peak_flux significance score flags rule"


def results(db, dataset="default"):
    """Each source's light curve and candidates, in an order that depends on neither ids nor rounding."""
    with Archive(db, dataset) as archive:
        curves, candidates, sources = (
            [dict(zip(table.colnames, row, strict=True)) for row in table.as_array().tolist()]
            for table in (archive.lightcurves(), archive.candidates(), archive.sources())
        )
    places = {row["source_id"]: (round(row["dec"], 7), round(row["ra"], 7), row["name"] or "") for row in sources}
    found = []
    for source_id, place in sorted(places.items(), key=lambda each: each[1]):
        found += place
        for rows, names in ((curves, _LIGHT_CURVE), (candidates, _CANDIDATE)):
            found += [row[name] for row in rows if row["source_id"] == source_id for name in names.split()]
    return found


def assert_same_results(db, clean):
    expected = [pytest.approx(x, 1e-7, 1e-12, nan_ok=True) if isinstance(x, float) else x for x in results(clean)]
    assert results(db) == expected

"""When a stored forced fit can stand for a new one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trap_core import sky
from trap_core.config import Config
from trap_core.contracts import Flag, Measurements, Plane
from trap_core.execution.tasks import Targets
from trap_core.pipeline.rebuild.old_dataset import Fits
from trap_core.pipeline.records import FLUXES
from trap_core.sky import Floats

#: Positions that agree to this differ only by rounding.
_SAME_DEGREES = 1e-9


def same_fits(wanted: Sequence[Targets], stored: Measurements) -> list[Measurements] | None:
    """The fits of an image's own step, if they were made at just these positions and so with the same neighbours."""
    ra, dec = (np.concatenate([getattr(each, name) for each in wanted]) for name in ("ra", "dec"))
    if len(ra) != len(stored) or (sky.separation(ra, dec, stored.ra, stored.dec) > _SAME_DEGREES).any():
        return None
    ends = np.cumsum([len(each.ra) for each in wanted]).tolist()
    return [stored[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def isolated_fits(wanted: Targets, stored: Measurements, old_sources: Floats, reach: float) -> Measurements | None:
    """The fits at just these positions, if no other source is or was within ``reach`` degrees of any."""
    rows, distance = _nearest(wanted, stored, _SAME_DEGREES)
    if np.isinf(distance).any():
        return None
    vectors = sky.to_vectors(wanted.ra, wanted.dec)
    for sources in (np.vstack([vectors, sky.to_vectors(wanted.known_ra, wanted.known_dec)]), old_sources):
        if np.bincount(sky.pairs_within(vectors, sources, reach)[0]).max(initial=0) > 1:
            return None
    return stored[rows]


def nearest_fits(wanted: Targets, fits: Fits, plane: Plane, config: Config) -> Measurements:
    """For an image whose pixels are gone: whatever was measured of the same object, and NaN where nothing was."""
    assert plane.beam
    peaks = {"int_flux": fits.blind.peak_flux, "int_flux_err": fits.blind.peak_flux_err}
    as_points = replace(fits.blind, **peaks, flags=fits.blind.flags & ~int(Flag.EXTENDED))
    stored = Measurements.concatenate([fits.in_step, fits.later, as_points])
    reach = config.association.counterpart_beams * plane.beam.major / sky.ARCSEC_PER_DEGREE
    rows, distance = _nearest(wanted, stored, reach)
    found = Measurements.concatenate([stored, Measurements.of(1)])[np.where(np.isinf(distance), len(stored), rows)]
    names = (*FLUXES, "major", "minor", "angle", "significance", "flags")
    return Measurements.of(len(found), **{name: getattr(found, name) for name in names})


def distinct_forced_fits(fits: Fits) -> Measurements:
    forced = Measurements.concatenate([fits.later, fits.in_step])
    # A fit that stood in for another repeats its flux.
    return forced[np.sort(np.unique(forced.peak_flux + 1j * forced.peak_flux_err, return_index=True)[1])]


def _nearest(wanted: Targets, stored: Measurements, reach: float) -> tuple[sky.Indices, Floats]:
    """For each position, the row of the nearest fit and its distance, which is infinite if none is within reach."""
    rows, distance = np.zeros(len(wanted.ra), np.intp), np.full(len(wanted.ra), np.inf)
    own, other = sky.pairs_within(sky.to_vectors(wanted.ra, wanted.dec), sky.to_vectors(stored.ra, stored.dec), reach)
    apart = sky.separation(wanted.ra[own], wanted.dec[own], stored.ra[other], stored.dec[other])
    best = sky.best_per_group(own, apart)
    rows[own[best]], distance[own[best]] = other[best], apart[best]
    return rows, distance

"""Measure the parts of islands, and put the results on the sky."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.sourcefinder.fitting import Fits, fit, refit_freely
from trap_core.builtin.sourcefinder.kernels.blind import CUT, EXCESS, FITTED, LOWEST, RMS
from trap_core.builtin.sourcefinder.kernels.deblend import COLUMN, ROW
from trap_core.builtin.sourcefinder.kernels.gaussians import ANGLE, EAST_X, MAJOR, MINOR, PEAK, X, Y
from trap_core.builtin.sourcefinder.kernels.islands import ISLAND
from trap_core.builtin.sourcefinder.kernels.scene import Scene
from trap_core.builtin.sourcefinder.moments import moments_of
from trap_core.builtin.sourcefinder.settings import SourceFinderSettings
from trap_core.builtin.sourcefinder.shapes import FWHM_PER_SIGMA, Ellipses, Errors, condon_errors, deconvolved
from trap_core.builtin.sourcefinder.tables import Places
from trap_core.contracts import Beam, Coverage, Flag, Measurements, SkyGrid
from trap_core.sky import Floats

#: A fit that may move climbs the noise, and gains this many rms² / peak.
_CLIMB = 0.87
#: Wings are too bright or too faint for the beam when they are out by both this share of the peak (an area of about
#: 1.4 beams, beyond what smearing and calibration do) and this many σ.
_EXTENDED_SHARE, _EXTENDED_SIGMA = 0.1, 5.0
#: With automatic shapes, a source is resolved if its wings are too bright by this share of the peak and this many σ.
_RESOLVED_SHARE, _RESOLVED_SIGMA = 0.01, 3.5
#: The scatter of the excess in a point source's wings, in units of the rms: √(4/3 + 25/24 − 20/9).
_EXCESS_SCATTER = 0.39


def measure(
    scene: Scene, parts: Floats, searched: Coverage, grid: SkyGrid, beam: Beam, settings: SourceFinderSettings
) -> Measurements:
    """One measurement for each part whose peak is on the sky and in the searched area."""
    if len(parts) == 0:
        return Measurements.of(0)
    places = Places.on(grid, beam, parts[:, COLUMN], parts[:, ROW])
    if not places.on_sky.all():
        return measure(scene, parts[places.on_sky], searched, grid, beam, settings)
    fits = fit(scene, parts, places, settings, settings.shape == "free")
    measurements = _on_sky(parts, places, fits._replace(table=fits.table.copy()), grid, settings)
    if settings.shape == "auto":
        measurements = _with_resolved(measurements, scene, parts, places, fits, grid, settings)
    wanted = searched.holds(places.x, places.y) & np.isfinite(measurements.ra)
    return measurements if wanted.all() else measurements[wanted]


def _with_resolved(
    held: Measurements,
    scene: Scene,
    parts: Floats,
    places: Places,
    fits: Fits,
    grid: SkyGrid,
    settings: SourceFinderSettings,
) -> Measurements:
    """Fit again, with free shapes, the islands that have a part which is clearly wider than the beam."""
    excess, island = fits.notes[:, EXCESS], parts[:, ISLAND]
    is_wide = (
        (held.extension > _RESOLVED_SIGMA) & (excess > _RESOLVED_SHARE * held.peak_flux) & (held.flags & Flag.EDGE == 0)
    )
    if not is_wide.any():
        return held
    wanted = np.isin(island, island[is_wide])
    free = _on_sky(
        parts[wanted], places[wanted], refit_freely(scene, parts, places, settings, fits, wanted), grid, settings
    )
    # A fit that fails, or runs off, says less than the beam's.
    better = (free.flags & Flag.FIT_FAILED == 0) & np.isfinite(free.ra) & (free.int_flux > 2 * free.int_flux_err)
    free = replace(
        free, extension=held.extension[wanted], flags=held.flags[wanted] & ~int(Flag.FIT_FAILED) | int(Flag.EXTENDED)
    )
    rows = np.arange(len(held))
    rows[np.flatnonzero(wanted)[better]] = len(held) + np.flatnonzero(better)
    return Measurements.concatenate([replace(held, flags=held.flags | is_wide * int(Flag.EXTENDED)), free])[rows]


def _on_sky(parts: Floats, places: Places, fits: Fits, grid: SkyGrid, settings: SourceFinderSettings) -> Measurements:
    beam = places.beam
    table, rms = fits.table, fits.notes[:, RMS]
    failed = (fits.notes[:, FITTED] == 0) | ~np.isfinite(fits.covariances).all(axis=(1, 2))
    flags = _flags(parts, fits, failed, settings)
    x, y, peak = table[:, X], table[:, Y], table[:, PEAK]
    if fits.free[:MAJOR].all() and not fits.free[MAJOR:].any():
        peak -= _CLIMB * rms**2 / np.maximum(peak, 3 * rms)
    shape = Ellipses(table[:, MAJOR] * FWHM_PER_SIGMA, table[:, MINOR] * FWHM_PER_SIGMA, np.degrees(table[:, ANGLE]))
    flux = peak * (shape.major * shape.minor / (beam.major * beam.minor))
    if failed.any():
        moments = moments_of(parts[failed], places[failed], settings.analysis_sigma)
        for column, values in zip((x, y, peak, flux, *shape), (*moments[:4], *moments.shape), strict=True):
            column[failed] = values

    shape, errors = _major_first(shape, _errors(fits, failed, shape, flux, beam))
    ra, dec = grid.to_sky(x, y)
    measurements = Measurements.of(
        len(parts),
        **{"ra": ra, "dec": dec, "peak_flux": peak, "int_flux": flux, **shape._asdict(), **errors._asdict()},
        significance=peak / rms,
        local_rms=rms,
        lowest_nearby=fits.notes[:, LOWEST],
        extension=fits.notes[:, EXCESS] / (_EXCESS_SCATTER * rms),
        flags=flags,
    )
    if fits.free[MAJOR:].any():
        major, minor, angle = deconvolved(shape, beam)
        measurements = replace(measurements, deconvolved_major=major, deconvolved_minor=minor, deconvolved_angle=angle)
    return measurements


def _flags(parts: Floats, fits: Fits, failed: NDArray[np.bool_], settings: SourceFinderSettings) -> NDArray[np.int64]:
    island = parts[:, ISLAND].astype(np.intp)
    tolerance = np.maximum(
        _EXTENDED_SHARE * fits.table[:, PEAK], _EXTENDED_SIGMA * _EXCESS_SCATTER * fits.notes[:, RMS]
    )
    extended = (np.abs(fits.notes[:, EXCESS]) > tolerance) & (settings.shape != "free")
    return np.asarray(
        (fits.notes[:, CUT] > 0) * int(Flag.EDGE)
        | (np.bincount(island)[island] > 1) * int(Flag.BLENDED)
        | extended * int(Flag.EXTENDED)
        | failed * int(Flag.FIT_FAILED)
    )


def _errors(fits: Fits, failed: NDArray[np.bool_], shape: Ellipses, flux: Floats, beam: Ellipses) -> Errors:
    """Errors from each fit's covariance. A held shape has none; all else that was not fitted gets Condon's."""
    table, covariances, rms = fits.table, fits.covariances, fits.notes[:, RMS]
    per_x, per_y = table[:, EAST_X::2].T, table[:, EAST_X + 1 :: 2].T
    position = (
        per_x**2 * covariances[:, X, X] + 2 * per_x * per_y * covariances[:, X, Y] + per_y**2 * covariances[:, Y, Y]
    )
    slopes = {factor: flux / table[:, factor] for factor in (PEAK, MAJOR, MINOR) if fits.free[factor]}
    of_flux = sum((slopes[i] * covariances[:, i, j] * slopes[j] for i in slopes for j in slopes), np.zeros(len(flux)))
    own = np.diagonal(covariances, axis1=1, axis2=2).T
    of_shape = own[MAJOR:] * np.square([[FWHM_PER_SIGMA], [FWHM_PER_SIGMA], [np.degrees(1)]])
    errors = np.sqrt(np.abs([*position, own[PEAK], of_flux, *of_shape])) * rms

    unknown = ~(errors > 0) | failed
    held = 4 + np.flatnonzero(~fits.free[MAJOR:])
    errors[held], unknown[held] = np.nan, failed
    if unknown.any():
        errors = np.where(unknown, condon_errors(table[:, PEAK], shape, rms, beam), errors)
    errors[-1] = np.minimum(errors[-1], 90)
    return Errors(*errors)


def _major_first(shape: Ellipses, errors: Errors) -> tuple[Ellipses, Errors]:
    """A fit is free to make its minor axis the longer one."""
    swap = shape.minor > shape.major
    major, minor = np.where(swap, (shape.minor, shape.major), (shape.major, shape.minor))
    major_err, minor_err = np.where(swap, (errors.minor_err, errors.major_err), (errors.major_err, errors.minor_err))
    angle = (shape.angle + 90 * swap) % 180
    return Ellipses(major, minor, angle), errors._replace(major_err=major_err, minor_err=minor_err)

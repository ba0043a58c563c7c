"""From the parts of islands to fitted Gaussians."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.sourcefinder.kernels.blind import NOTES, Problem, fit_all
from trap_core.builtin.sourcefinder.kernels.deblend import VALUE
from trap_core.builtin.sourcefinder.kernels.gaussians import ANGLE, MAJOR, MINOR, PARAMETERS, PEAK, X, Y
from trap_core.builtin.sourcefinder.kernels.islands import ISLAND
from trap_core.builtin.sourcefinder.kernels.scene import Scene
from trap_core.builtin.sourcefinder.moments import moments_of
from trap_core.builtin.sourcefinder.settings import SourceFinderSettings
from trap_core.builtin.sourcefinder.shapes import FWHM_PER_SIGMA
from trap_core.builtin.sourcefinder.tables import Places, bands_around, reach_in_rows, shape_columns
from trap_core.sky import Floats


class Fits(NamedTuple):
    """The arrays of ``fit_all``, and which parameters were fitted."""

    table: Floats
    covariances: Floats
    notes: Floats
    free: NDArray[np.bool_]


def fit(scene: Scene, parts: Floats, places: Places, settings: SourceFinderSettings, free_shape: bool) -> Fits:
    start = _first_estimates(scene, parts, places, settings, free_shape)
    return _fit(scene, start, parts[:, ISLAND].astype(np.int64), places, settings, free_shape)


def refit_freely(
    scene: Scene, parts: Floats, places: Places, settings: SourceFinderSettings, held: Fits, wanted: NDArray[np.bool_]
) -> Fits:
    """The ``wanted`` parts, which are whole islands, with free shapes. The others are subtracted as ``held``."""
    start = held.table.copy()
    start[wanted] = _first_estimates(scene, parts[wanted], places[wanted], settings, True)
    fits = _fit(scene, start, np.where(wanted, parts[:, ISLAND], -1).astype(np.int64), places, settings, True, wanted)
    return Fits(fits.table[wanted], fits.covariances[wanted], fits.notes[wanted], fits.free)


def _fit(
    scene: Scene,
    start: Floats,
    islands: NDArray[np.int64],
    places: Places,
    settings: SourceFinderSettings,
    free_shape: bool,
    wanted: NDArray[np.bool_] | slice = slice(None),
) -> Fits:
    beams, free = shape_columns(places.beam), np.ones(PARAMETERS, bool)
    free[[X, Y]] = not settings.fixed.position
    for column, values in _held(beams[wanted], settings, free_shape).items():
        start[wanted, column], free[column] = values, False

    by_y = np.argsort(start[:, Y], kind="stable")
    reach = reach_in_rows(start)
    bands = bands_around(start[by_y, Y], start[:, Y], 3 * reach + 5 * reach.max())
    problem = Problem(start, beams, islands, by_y, bands, np.flatnonzero(free))
    fits = Fits(start.copy(), np.zeros((len(start), PARAMETERS, PARAMETERS)), np.zeros((len(start), NOTES)), free)
    fit_all(scene, problem, fits.table, fits.covariances, fits.notes)
    return fits


def _held(beams: Floats, settings: SourceFinderSettings, free_shape: bool) -> dict[int, Floats | float]:
    """The columns that are held at given values."""
    fixed = settings.fixed
    held: dict[int, Floats | float] = {PEAK: fixed.peak} if fixed.peak else {}
    for column, value in ((MAJOR, fixed.major), (MINOR, fixed.minor), (ANGLE, fixed.angle)):
        if value == "beam" or (value is None and not free_shape):
            held[column] = beams[:, column - MAJOR]
        elif value is not None:
            held[column] = math.radians(value) if column == ANGLE else value / FWHM_PER_SIGMA
    return held


def _first_estimates(
    scene: Scene, parts: Floats, places: Places, settings: SourceFinderSettings, free_shape: bool
) -> Floats:
    table = places.beam_table()
    table[:, PEAK] = parts[:, VALUE]
    if not free_shape and not settings.fixed.position:
        _centre_on_peak(scene, table, places.beam_covariance)
        return table
    moments = moments_of(parts, places, settings.analysis_sigma)
    table[:, PEAK], table[:, X], table[:, Y] = moments.peak, moments.x, moments.y
    table[:, MINOR] = np.maximum(moments.shape.minor, 0.8 * places.beam.minor) / FWHM_PER_SIGMA
    # The angle of a circle cannot be fitted.
    table[:, MAJOR] = np.maximum(moments.shape.major / FWHM_PER_SIGMA, 1.02 * table[:, MINOR])
    table[:, ANGLE] = np.radians(moments.shape.angle)
    return table


def _centre_on_peak(scene: Scene, table: Floats, beam_covariance: Floats) -> None:
    """Move each beam off its highest pixel: a Gaussian's centre lies at its covariance times its logarithmic slope."""
    rows, columns = scene.pixels.shape
    x, y = table[:, X].astype(np.intp), table[:, Y].astype(np.intp)
    inside = (x > 0) & (x < columns - 1) & (y > 0) & (y < rows - 1)
    steps = np.array([[0], [1], [-1], [columns], [-columns]])
    around = scene.pixels.ravel()[y * columns + x + steps * inside]
    (xx, xy), (_, yy) = beam_covariance.transpose(1, 2, 0)
    with np.errstate(all="ignore"):
        logs = np.log(around[1:] - around[0] + table[:, PEAK])
        slope_x, slope_y = (logs[0] - logs[1]) / 2, (logs[2] - logs[3]) / 2
        dx, dy = xx * slope_x + xy * slope_y, xy * slope_x + yy * slope_y
        distance2 = dx * slope_x + dy * slope_y
    dx, dy, distance2 = np.where(distance2 < 1, (dx, dy, distance2), 0)
    table[:, X] += dx
    table[:, Y] += dy
    table[:, PEAK] *= np.exp(distance2 / 2)

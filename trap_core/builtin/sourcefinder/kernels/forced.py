"""Linear fits of the beam at given positions."""

import math

import numpy as np

from trap_core.builtin.sourcefinder.kernels.gaussians import (
    ONE_FWHM,
    PEAK,
    Form,
    X,
    Y,
    distance2,
    keep_nearest,
    own_form,
    rows_of,
)
from trap_core.builtin.sourcefinder.kernels.jit import compiled, kernel
from trap_core.builtin.sourcefinder.kernels.leastsquares import covariance, factorise, linearise, solve
from trap_core.builtin.sourcefinder.kernels.patch import is_cut, patch_of
from trap_core.builtin.sourcefinder.kernels.scene import Integers, IntegerTable, Scene, Table, maps_at, pixel_at
from trap_core.contracts import Flag
from trap_core.sky import Floats

#: The columns of the results.
FLUX, FLUX_ERR, RMS, FLAGS = range(4)
#: Neighbours within this many beams are fitted too. Through a close one, sources from further away can leak in.
_REACH, _CLOSE, CROWDED_REACH = 3.0, 1.5, 6.0
_MOST_FITTED = 20
#: Keeps the fit solvable when neighbours coincide or lie on blank pixels.
_RIDGE = 1e-7
_EDGE, _BLENDED = int(Flag.EDGE), int(Flag.BLENDED)


@kernel
def force_all(scene: Scene, targets: Table, own: Integers, others: Table, bands: IntegerTable, results: Table) -> None:
    """Fit each Gaussian of ``targets``, which has no flux yet, and leave the results of blank ones alone.

    ``others`` holds x and y of every position; a target is row ``own`` of it, and its neighbours are within ``bands``.
    Each target has a small fit of its own, so a long chain of positions costs no more than its length.
    """
    chosen, distances = np.empty(_MOST_FITTED, np.int64), np.empty(_MOST_FITTED)
    for i in range(len(targets)):
        x, y, form = targets[i, X], targets[i, Y], own_form(targets, i)
        if math.isnan(pixel_at(scene.pixels, math.floor(x + 0.5), math.floor(y + 0.5))):
            continue
        flags = _EDGE if is_cut(scene.pixels, form, x, y) else 0
        chosen[0], distances[0], count = own[i], 0.0, 1
        for j in range(bands[i, 0], bands[i, 1]):
            beams2 = distance2(form, others[j, 0] - x, others[j, 1] - y) / ONE_FWHM
            if beams2 < 0.25:
                flags |= _BLENDED if j != own[i] else 0
            elif beams2 < CROWDED_REACH * CROWDED_REACH:
                count = keep_nearest(chosen, distances, count, j, beams2)
        if count > 1 and distances[1] > _CLOSE * _CLOSE:
            while distances[count - 1] > _REACH * _REACH:
                count -= 1
        flux, error = _fit_first(scene, _group(targets, i, others, chosen[:count]), form)
        rms = maps_at(scene, x, y)[1]
        results[i, FLUX], results[i, FLUX_ERR], results[i, RMS], results[i, FLAGS] = flux, error * rms, rms, flags


@compiled
def _group(targets: Floats, target: int, others: Floats, chosen: Integers) -> Floats:
    """Copies of the target's beam at the chosen positions."""
    copies = np.empty(len(chosen), np.int64)
    for j in range(len(chosen)):
        copies[j] = target
    group = rows_of(targets, copies)
    for j in range(len(chosen)):
        group[j, X], group[j, Y] = others[chosen[j], 0], others[chosen[j], 1]
    return group


@compiled
def _fit_first(scene: Scene, group: Floats, beam: Form) -> tuple[float, float]:
    """The flux of the first Gaussian of a group, and its error in units of the rms."""
    count = len(group)
    patch = patch_of(scene, group, True)
    free = np.empty(1, np.int64)
    free[0] = PEAK
    design, products = np.empty((count + 1, patch.shape[1])), np.empty((count + 1, count + 1))
    linearise(patch, group, free, design, products)
    if not products[0, 0] > 0:
        return np.nan, np.nan
    for j in range(1, count):
        products[j, j] += _RIDGE * products[0, 0]
    factor, fluxes = np.empty((count, count)), products[count]
    factorise(products, 0.0, factor)
    solve(factor, fluxes)
    return fluxes[0], math.sqrt(covariance(patch, design, factor, beam, 0, 1)[0, 0])

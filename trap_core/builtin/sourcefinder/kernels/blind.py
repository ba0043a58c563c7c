"""Fit the parts of every island (Swinbank et al. 2015, section 4.3.5)."""

import math
from typing import NamedTuple

import numpy as np

from trap_core.builtin.sourcefinder.kernels.gaussians import (
    EAST_X,
    EAST_Y,
    MAJOR,
    MINOR,
    NORTH_X,
    NORTH_Y,
    ONE_FWHM,
    PARAMETERS,
    PEAK,
    Form,
    X,
    Y,
    distance2,
    form_of,
    keep_nearest,
    own_form,
    rows_of,
)
from trap_core.builtin.sourcefinder.kernels.jit import compiled, inlined, kernel
from trap_core.builtin.sourcefinder.kernels.leastsquares import covariance, minimise
from trap_core.builtin.sourcefinder.kernels.patch import is_cut, patch_of, subtract
from trap_core.builtin.sourcefinder.kernels.scene import Cube, Integers, IntegerTable, Scene, Table, maps_at
from trap_core.builtin.sourcefinder.kernels.surroundings import lowest_near, wing_excess
from trap_core.sky import Floats

#: The columns of the notes on each source, and their number.
FITTED, CUT, RMS, LOWEST, EXCESS, NOTES = range(6)
#: In an island of more parts than this, each is fitted with its nearest few, and the others are subtracted.
_LARGEST_GROUP, _NEAREST = 8, 4
#: In an island of more parts than this, free shapes would be slow and mean nothing, so the moments are kept.
_MOST_FREE_SHAPES = 50
#: A fit is repeated on fresh pixels while it moves or changes size by more than this many σ.
_SETTLED, _MOST_ROUNDS = 0.25, 5


class Problem(NamedTuple):
    #: The first estimates, island by island; the shape of the beam at each; and the island of each,
    #: which is negative for a source that is only there to be subtracted.
    start: Table
    beams: Table
    island: Integers
    #: The rows in order of y, and for each row the range of that list in which its neighbours lie.
    by_y: Integers
    bands: IntegerTable
    #: The parameters that are fitted.
    free: Integers


@kernel
def fit_all(scene: Scene, problem: Problem, table: Table, covariances: Cube, notes: Table) -> None:
    """Improve ``table``, a copy of the first estimates. ``covariances`` are for noise of unit rms."""
    island = problem.island
    chosen, distances = np.empty(_LARGEST_GROUP, np.int64), np.empty(_NEAREST)
    others = np.empty(len(table), np.int64)
    first = 0
    while first < len(table):
        stop = first + 1
        while stop < len(table) and island[stop] == island[first]:
            stop += 1
        size = stop - first
        # Parts that are fitted one by one are visited twice, to profit from their neighbours' fits.
        turns = 1 if size <= _LARGEST_GROUP else 2 * size
        is_wanted = island[first] >= 0 and (size <= _MOST_FREE_SHAPES or _holds_shape(problem.free))
        for turn in range(turns if is_wanted else 0):
            if size <= _LARGEST_GROUP:
                for i in range(size):
                    chosen[i] = first + i
                members, kept = chosen[:size], size
            else:
                members, kept = _nearest(problem, first + turn % size, chosen[:_NEAREST], distances), 1
            nearby = others[: _list_overlapping(problem, table, members, others)]
            _fit_group(scene, problem, table, members, kept, nearby, covariances, notes)
        first = stop
    for i in range(len(table)):
        if island[i] < 0:
            continue
        x, y, beam = table[i, X], table[i, Y], _beam_at(problem, i)
        level, rms = maps_at(scene, x, y)
        notes[i, RMS], notes[i, CUT] = rms, is_cut(scene.pixels, own_form(table, i), x, y)
        notes[i, LOWEST] = (lowest_near(scene.pixels, beam, x, y) - level) / rms
        chosen[0] = i
        nearby = others[: _list_overlapping(problem, table, chosen[:1], others)]
        notes[i, EXCESS] = wing_excess(scene, table, i, nearby)


@inlined
def _holds_shape(free: Integers) -> bool:
    return bool(len(free) == 0 or free[len(free) - 1] < MAJOR)


@inlined
def _beam_at(problem: Problem, i: int) -> Form:
    return form_of(problem.start, i, problem.beams[i, 0], problem.beams[i, 1], problem.beams[i, 2])


@compiled
def _nearest(problem: Problem, source: int, chosen: Integers, distances: Floats) -> Integers:
    start = problem.start
    form = own_form(start, source)
    chosen[0], distances[0], count = source, 0.0, 1
    for j in problem.by_y[problem.bands[source, 0] : problem.bands[source, 1]]:
        distance = distance2(form, start[j, X] - start[source, X], start[j, Y] - start[source, Y])
        if j != source and distance < 9 * ONE_FWHM:
            count = keep_nearest(chosen, distances, count, j, distance)
    return chosen[:count]


@inlined
def _list_overlapping(problem: Problem, table: Floats, members: Integers, room: Integers) -> int:
    """List and count the sources outside a group whose light may fall on its pixels."""
    count = 0
    for i in members:
        x, y, own_reach = table[i, X], table[i, Y], 3 * max(table[i, MAJOR], table[i, MINOR])
        to_sky = (table[i, EAST_X], table[i, EAST_Y], table[i, NORTH_X], table[i, NORTH_Y])
        for place in range(np.uint64(problem.bands[i, 0]), np.uint64(problem.bands[i, 1])):
            j = np.uint64(problem.by_y[place])
            reach = own_reach + 5 * max(table[j, MAJOR], table[j, MINOR])
            near = distance2(to_sky, table[j, X] - x, table[j, Y] - y) < reach * reach
            if near and not (_holds(members, problem.by_y[place]) or _holds(room[:count], problem.by_y[place])):
                room[count] = j
                count += 1
    return count


@inlined
def _holds(items: Integers, item: int) -> bool:
    found = False
    for each in items:
        found |= each == item
    return found


@compiled
def _fit_group(
    scene: Scene,
    problem: Problem,
    table: Floats,
    members: Integers,
    kept: int,
    nearby: Integers,
    covariances: Floats,
    notes: Floats,
) -> None:
    """Fit some rows together, and store the results of the first ``kept`` of them that make sense."""
    free, group = problem.free, rows_of(table, members)
    unknowns, tapered = len(free) * len(group), _holds_shape(free)
    rms = maps_at(scene, group[0, X], group[0, Y])[1]
    factor = np.empty((unknowns, unknowns))
    rounds = 0
    while True:
        before = group.copy()
        patch = patch_of(scene, group, tapered)
        subtract(patch, table, nearby)
        design = np.empty((unknowns + 1, patch.shape[1]))
        converged = patch.shape[1] >= unknowns and minimise(patch, group, free, rms, design, factor)
        rounds += 1
        settled, sound = True, converged
        for i in range(len(group)):
            settled &= _change(before, group, i) < _SETTLED
            sound &= _is_sound(problem, members[i], group, i)
        if settled or not sound or rounds == _MOST_ROUNDS:
            break
    for i in range(kept):
        source = members[i]
        if converged and _is_sound(problem, source, group, i):
            own = covariance(patch, design, factor, _beam_at(problem, source), i * len(free), len(free))
            notes[source, FITTED] = True
            for p in range(len(free)):
                table[source, free[p]] = group[i, free[p]]
                for q in range(len(free)):
                    covariances[source, free[p], free[q]] = own[p, q]


@inlined
def _change(before: Floats, after: Floats, i: int) -> float:
    shift = math.sqrt(distance2(own_form(before, i), after[i, X] - before[i, X], after[i, Y] - before[i, Y]))
    growth = abs(after[i, MAJOR] / before[i, MAJOR] - 1) + abs(after[i, MINOR] / before[i, MINOR] - 1)
    return float(shift + 2 * growth)


@inlined
def _is_sound(problem: Problem, source: int, group: Floats, i: int) -> bool:
    """Whether a fit is still a positive source of about the size, and at about the place, of its pixels."""
    start = problem.start
    for p in range(PARAMETERS):
        if not math.isfinite(group[i, p]):
            return False
    return bool(
        group[i, PEAK] > 0
        and distance2(own_form(start, source), group[i, X] - start[source, X], group[i, Y] - start[source, Y])
        < ONE_FWHM
        and max(group[i, MAJOR], group[i, MINOR]) < 5 * max(start[source, MAJOR], start[source, MINOR])
        and min(group[i, MAJOR], group[i, MINOR]) > 0.25 * min(problem.beams[source, 1], start[source, MINOR])
    )

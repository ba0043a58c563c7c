"""Association by the de Ruiter radius (Swinbank et al. 2015, section 4.4)."""

from collections.abc import Iterator

import numpy as np

from trap_core import hookimpl, sky
from trap_core.config import Config
from trap_core.contracts import Associator, Pairs, Positions


class DeRuiter(Associator):
    name = "de_ruiter"

    def __init__(self, config: Config) -> None:
        self._settings = config.association

    def associate(self, measured: Positions, catalogue: Positions) -> Pairs:
        """Pairs within the beam limit, with r = √(Δα² / σ²_α + Δδ² / σ²_δ) below the threshold.

        Each σ² is the sum of both statistical variances and of the systematic floor, once.
        """
        settings = self._settings
        widest = max(measured.beam.max(initial=0), catalogue.beam.max(initial=0))
        new, old = sky.pairs_within(
            sky.to_vectors(measured.ra, measured.dec),
            sky.to_vectors(catalogue.ra, catalogue.dec),
            settings.beam_limit * widest / 2 / sky.ARCSEC_PER_DEGREE,
        )
        east, north = sky.offsets(catalogue.ra[old], catalogue.dec[old], measured.ra[new], measured.dec[new])
        beam = np.maximum(measured.beam[new], catalogue.beam[old])
        floor = settings.floor_arcsec(beam)
        radius = np.sqrt(
            east**2 / (measured.ra_err[new] ** 2 + catalogue.ra_err[old] ** 2 + floor**2)
            + north**2 / (measured.dec_err[new] ** 2 + catalogue.dec_err[old] ** 2 + floor**2)
        )
        close = (radius < settings.de_ruiter_radius) & (np.hypot(east, north) <= settings.beam_limit * beam / 2)
        pairs = _reduce_many_to_many(Pairs(new[close], old[close], radius[close]))
        return (
            _with_wide_pairs(pairs, measured, catalogue, settings.de_ruiter_radius) if settings.join_extended else pairs
        )


def _reduce_many_to_many(pairs: Pairs) -> Pairs:
    """In a group with several sources and several measurements, each measurement keeps its nearest source."""
    new, old = pairs.measurement, pairs.source
    tangled = (np.bincount(new)[new] > 1) & (np.bincount(old)[old] > 1)
    if not tangled.any():
        return pairs
    # Any shared measurement in such a group has a source that is shared too, so this finds them all.
    keep = ~np.isin(new, new[tangled])
    keep[sky.best_per_group(new, pairs.distance)] = True
    return Pairs(new[keep], old[keep], pairs.distance[keep])


def _with_wide_pairs(pairs: Pairs, measured: Positions, catalogue: Positions, distance: float) -> Pairs:
    """Pair what is left, nearest first, where one lies within the other's extent or far larger error.

    The finder cuts an extended object differently in each image, and an edge may leave only a source's wing.
    """
    is_first = np.zeros(len(pairs.source), bool)
    is_first[sky.best_per_group(pairs.source, pairs.distance)] = True
    spare = np.flatnonzero(np.bincount(pairs.measurement[is_first], minlength=len(measured.ra)) == 0)
    missed = np.flatnonzero(np.bincount(pairs.source, minlength=len(catalogue.ra)) == 0)
    if not len(spare) or not len(missed):
        return pairs
    own, theirs = _reach(measured)[spare], _reach(catalogue)[missed]
    vectors = (
        sky.to_vectors(measured.ra[spare], measured.dec[spare]),
        sky.to_vectors(catalogue.ra[missed], catalogue.dec[missed]),
    )
    new, old = sky.pairs_within(*vectors, max(own.max(), theirs.max()) / sky.ARCSEC_PER_DEGREE)
    arcsec = sky.angle_between(vectors[0][new], vectors[1][old]) * sky.ARCSEC_PER_DEGREE
    # A point source may be an event on an extended one, so it gets a light curve of its own unless it is close.
    reach = np.where(
        own[new] > 0, np.maximum(own[new], theirs[old]), np.minimum(theirs[old], measured.beam[spare[new]])
    )
    joined: dict[int, int] = {}
    for n in np.argsort(arcsec, kind="stable"):
        if arcsec[n] < reach[n] and spare[new[n]] not in joined and missed[old[n]] not in joined.values():
            joined[spare[new[n]]] = missed[old[n]]
    kept = ~np.isin(pairs.measurement, list(joined))
    added = np.array([*joined], np.intp), np.array([*joined.values()], np.intp), np.full(len(joined), distance)
    return Pairs(
        *(np.concatenate([before[kept], more]) for before, more in zip(vars(pairs).values(), added, strict=True))
    )


def _reach(positions: Positions) -> sky.Floats:
    """In arcseconds; 0 for a point source that is well measured."""
    error = np.maximum(positions.ra_err, positions.dec_err)
    return np.fmax(
        np.where(error >= positions.beam / 2, 1.5 * error, 0), 0 if positions.size is None else 0.75 * positions.size
    )


@hookimpl
def trap_associators(config: Config) -> Iterator[Associator]:
    yield DeRuiter(config)

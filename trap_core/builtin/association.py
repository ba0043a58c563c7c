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
        return _reduce_many_to_many(Pairs(new[close], old[close], radius[close]))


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


@hookimpl
def trap_associators(config: Config) -> Iterator[Associator]:
    yield DeRuiter(config)

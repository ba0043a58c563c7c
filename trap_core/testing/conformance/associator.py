"""The contract of an associator, as tests."""

import numpy as np
from numpy.typing import ArrayLike

from trap_core import sky
from trap_core.contracts import Associator, Positions
from trap_core.testing.conformance.common import require_provider

_BEAM, _ERROR = 60.0, 1.0
#: The equator, RA 0 and both poles.
_PLACES = ((150.0, 0.0), (0.0, 45.0), (30.0, 90.0), (200.0, -89.9999))


class AssociatorSuite:
    """Needs the fixture ``associator``. It must join positions 1″ apart, and none 10′ apart, in a beam of 1′."""

    def test_is_a_named_associator(self, associator: Associator) -> None:
        require_provider(associator, Associator)

    def test_either_side_may_be_empty(self, associator: Associator) -> None:
        nothing, one = _positions(_PLACES[0], [], []), _positions(_PLACES[0], [0], [0])
        for measured, catalogue in ((nothing, one), (one, nothing), (nothing, nothing)):
            assert _pairs(associator, measured, catalogue) == set(), "it pairs something with nothing"

    def test_pairs_the_near_and_not_the_far_anywhere_on_the_sky(self, associator: Associator) -> None:
        for place in _PLACES:
            catalogue = _positions(place, [-0.5, 600, 0], [0, 0, 600])
            measured = _positions(place, [600, -600, 0.5], [1, 0, 0])
            found = _pairs(associator, measured, catalogue)
            assert found == {(0, 1), (2, 0)}, f"at {place} the pairs are {found}"

    def test_the_nearer_measurement_has_the_lower_distance(self, associator: Associator) -> None:
        pairs = associator.associate(_positions(_PLACES[0], [0.9, -0.2], [0, 0]), _positions(_PLACES[0], [0], [0]))
        assert len(pairs.distance), "it pairs neither of two measurements with their source"
        assert pairs.measurement[np.argmin(pairs.distance)] == 1, "the farther measurement would keep the source's id"

    def test_a_crowd_leaves_no_many_to_many_group(self, associator: Associator) -> None:
        for seed in range(10):
            new, old = np.array(sorted(_pairs(associator, *_crowd(seed)))).T
            tangled = (np.bincount(new)[new] > 1) & (np.bincount(old)[old] > 1)
            assert not tangled.any(), "a pair has both its measurement and its source in other pairs"

    def test_the_order_of_the_catalogue_does_not_matter(self, associator: Associator) -> None:
        measured, catalogue = _crowd(0)
        backwards = Positions(
            **{name: values[::-1].copy() for name, values in vars(catalogue).items() if values is not None}
        )
        mirrored = {(new, len(catalogue.ra) - 1 - old) for new, old in _pairs(associator, measured, backwards)}
        assert mirrored == _pairs(associator, measured, catalogue), "the pairs depend on the catalogue's order"


def _positions(place: tuple[float, float], east: ArrayLike, north: ArrayLike) -> Positions:
    ra, dec = sky.shifted(*place, np.asarray(east, float), np.asarray(north, float))
    return Positions(ra, dec, np.full_like(ra, _ERROR), np.full_like(ra, _ERROR), np.full_like(ra, _BEAM))


def _crowd(seed: int) -> tuple[Positions, Positions]:
    """Forty sources in ten tight clumps, each measured again."""
    rng = np.random.default_rng(seed)
    offsets = np.repeat(rng.uniform(-200, 200, (2, 10)), 4, axis=1) + rng.normal(0, 1, (2, 40))
    return _positions(_PLACES[1], *(offsets + rng.normal(0, 0.5, (2, 40)))), _positions(_PLACES[1], *offsets)


def _pairs(associator: Associator, measured: Positions, catalogue: Positions) -> set[tuple[int, int]]:
    pairs = associator.associate(measured, catalogue)
    assert len(pairs.measurement) == len(pairs.source) == len(pairs.distance), "the arrays differ in length"
    assert {pairs.measurement.dtype.kind, pairs.source.dtype.kind} <= {"i", "u"}, "indices must be integers"
    assert (pairs.distance >= 0).all(), "a distance is negative or NaN"
    found = set(zip(pairs.measurement.tolist(), pairs.source.tolist(), strict=True))
    assert len(found) == len(pairs.distance), "a pair is given twice"
    return found

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given
from hypothesis import strategies as st

from trap_core import sky

ras = st.floats(0, 360, exclude_max=True) | st.sampled_from([0.0, 359.9999999])
decs = st.floats(-90, 90) | st.sampled_from([90.0, -90.0, 89.9999])


@given(ras, decs, ras, decs)
def test_separation_agrees_with_astropy(ra1, dec1, ra2, dec2):
    expected = SkyCoord(ra1, dec1, unit="deg").separation(SkyCoord(ra2, dec2, unit="deg")).deg
    assert sky.separation(ra1, dec1, ra2, dec2) == pytest.approx(expected, abs=1e-11)


def test_a_milliarcsecond_is_resolved_where_its_cosine_is_one():
    step = 1e-3 / 3600
    assert np.cos(np.radians(step)) == 1
    assert sky.separation(10, 20, 10, 20 + step) == pytest.approx(step, rel=1e-6)


@given(ras, decs, st.floats(-30, 30), st.floats(-30, 30))
def test_offsets_undo_a_shift(ra, dec, east, north):
    assert sky.offsets(ra, dec, *sky.shifted(ra, dec, east, north)) == pytest.approx((east, north), abs=1e-5)


def test_east_is_towards_larger_ra():
    assert sky.shifted(0, 60, -3.6, 0) == pytest.approx((359.998, 60), abs=1e-6)


def test_ra_is_never_360():
    assert sky.from_vectors(np.array([1.0, -1e-20, 0.0]))[0] == 0


@given(ras, decs, st.sampled_from([1e-7, 1e-3, 0.5, 40.0, 180.0]), st.integers(0, 999))
def test_pairs_within_equal_brute_force(ra, dec, radius, seed):
    rng = np.random.default_rng(seed)
    first, second = (sky.to_vectors(*sky.shifted(ra, dec, *rng.normal(0, 7200 * radius, (2, n)))) for n in (40, 55))
    expected = np.nonzero(sky.angle_between(first[:, None], second[None]) <= radius)
    assert np.array_equal(sky.pairs_within(first, second, radius), expected)

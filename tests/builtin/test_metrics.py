from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from trap_core.builtin.two_epoch import TwoEpoch
from trap_core.builtin.variability import Variability
from trap_core.contracts import Points


def evaluate(metric, flux, err):
    """One light curve per column."""
    flux, err = np.broadcast_arrays(np.reshape(flux, (len(flux), -1)), np.reshape(err, (len(np.atleast_1d(err)), -1)))
    state = np.zeros((flux.shape[1], metric.state_size))
    for n in range(len(flux)):
        state = metric.update(state, Points(flux[n].astype(float), err[n].astype(float), np.full(len(state), n)))
    return metric.values(state).squeeze()


@given(st.integers(2, 40), st.integers(0, 999))
def test_v_eta_and_p_equal_their_definitions(count, seed):
    rng = np.random.default_rng(seed)
    flux, err = rng.normal(10, 1, count), rng.uniform(0.3, 3, count)
    chi_square = np.sum(((flux - np.average(flux, weights=err**-2)) / err) ** 2)
    expected = flux.std(ddof=1) / flux.mean(), chi_square / (count - 1), stats.chi2.cdf(chi_square, count - 1)
    assert evaluate(Variability(), flux, err) == pytest.approx(expected, rel=1e-9)


def test_v_is_scatter_over_mean_and_not_its_inverse():
    assert evaluate(Variability(), [9, 10, 11], 1)[0] == pytest.approx(0.1)


def test_p_is_uniform_for_steady_sources_which_it_is_not_when_taken_at_eta():
    _, eta, p = evaluate(Variability(), np.random.default_rng(1).normal(50, 1, (20, 2000)), 1).T
    assert stats.kstest(p, "uniform").pvalue > 1e-3
    assert stats.kstest(stats.chi2.cdf(eta, 19), "uniform").pvalue < 1e-100


def test_a_bright_steady_source_does_not_cancel():
    flux = 1e9 + np.tile([-1.0, 1.0], 500)
    v, eta, _ = evaluate(Variability(), flux, 1)
    assert (v * 1e9, eta) == pytest.approx((np.sqrt(1000 / 999), 1000 / 999), rel=1e-6)


def test_undefined_values_are_empty():
    assert np.isnan(evaluate(Variability(), [3], 1)).all()
    assert np.isnan(evaluate(TwoEpoch(), [3], 1)).all()
    v, eta, _ = evaluate(Variability(), [-3, 1], 1)
    assert np.isnan(v)
    assert eta == pytest.approx(8)


def best_pair(flux, err):
    points = combinations(zip(flux, err, strict=True), 2)
    pairs = [(abs(a - b) / np.hypot(s, t), 2 * abs(a - b) / (a + b)) for (a, s), (b, t) in points]
    return *max(pairs), max((m for vs, m in pairs if vs >= 4.3), default=0)


def test_the_largest_significant_change_need_not_be_the_most_significant():
    _, m, largest = evaluate(TwoEpoch(), [100, 120, 55], [1, 1, 8])
    assert (m, largest) == pytest.approx((40 / 220, 130 / 175))


@given(st.integers(2, 40), st.integers(0, 999))
def test_two_epoch_is_exact_for_equal_errors(count, seed):
    flux = np.random.default_rng(seed).uniform(1, 20, count)
    assert evaluate(TwoEpoch(), flux, 0.5) == pytest.approx(best_pair(flux, np.full(count, 0.5)))


def test_two_epoch_is_close_when_errors_differ_fourfold():
    rng = np.random.default_rng(2)
    flux, err = rng.uniform(1, 20, (30, 200)), rng.uniform(0.5, 2, (30, 200))
    exact = [best_pair(f, e) for f, e in zip(flux.T, err.T, strict=True)]
    ratio = (evaluate(TwoEpoch(), flux, err) / exact)[:, ::2]
    assert ratio.max() <= 1 + 1e-12
    assert ratio.min() > 0.8
    assert np.median(ratio) == pytest.approx(1)

"""The filters and the count of their trials, against plain sums and simulated noise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats
from trap_searches.regridding import tiles
from trap_searches.sweep import filters, kernels, trials
from trap_searches.sweep.periods import best_period

from trap_core.testing import Simulator


def plain_sigma(values, weights, inside):
    """The difference of two weighted means over its error."""
    one, other = weights[inside].sum(), weights[~inside].sum()
    if not one * other:
        return 0
    change = weights[inside] @ values[inside] / one - weights[~inside] @ values[~inside] / other
    return change / np.sqrt(1 / one + 1 / other)


@settings(max_examples=25)
@given(st.integers(2, 45), st.integers(0, 99))
def test_the_streamed_boxes_are_those_of_plain_sums(count, seed):
    rng = np.random.default_rng(seed)
    values, weights = rng.normal(3, 1, (count, 1, 3)).astype(np.float32), rng.uniform(0.2, 2, count)
    values[2:][rng.uniform(size=values[2:].shape) < 0.2] = np.nan
    maps = np.ones((count, 3, 2, 2), np.float32) * np.transpose([0 * weights, weights**0, weights])[..., None, None]
    maps, sums = np.ascontiguousarray(maps, np.float32), np.zeros((3, 1, 3), np.float32)
    for plane, own in zip(values, maps, strict=True):
        kernels.add_to_mean(plane, own, 16, sums)
    scene, found = np.array([sums[0] / sums[1], 1 / sums[1], 0 * sums[1]]), np.zeros((2, 1, 3), np.float32)
    blocks = np.zeros((1, (count - 1).bit_length(), 2, 3), np.float32)
    for first in range(0, count, 7):
        kernels.filter_batch(values[first : first + 7], maps[first : first + 7], 16, first, count, scene, blocks, found)

    time = np.arange(count)
    windows = [time == n for n in time]
    for half in 2 ** np.arange(blocks.shape[1]):
        windows += [(time >= start - half) & (time < start + half) for start in range(0, count, half)]
    for column, curve in enumerate(values[:, 0].T):
        own, curve = weights * np.isfinite(curve), np.nan_to_num(curve).astype(float)
        assert found[0, 0, column] == pytest.approx(max(plain_sigma(curve, own, each) ** 2 for each in windows), 1e-2)
        assert found[1, 0, column] == pytest.approx(own @ filters.residuals(curve, own) ** 2, rel=1e-2)


@given(st.integers(2, 30), st.integers(0, 99))
def test_the_best_box_has_the_sigma_of_plain_sums(count, seed):
    rng = np.random.default_rng(seed)
    values, weights, widths = rng.normal(size=count), rng.uniform(0.1, 3, count), filters.box_widths(count)
    (sigma,), (start,), (level,) = filters.best_boxes(values[None], weights[None], np.ones(len(widths)))
    time = np.arange(count)
    assert sigma == pytest.approx(abs(plain_sigma(values, weights, (time >= start) & (time < start + widths[level]))))
    assert sigma >= max(abs(plain_sigma(values, weights, time == n)) for n in time) - 1e-9


@pytest.mark.parametrize("count", [2, 6, 40])
def test_the_trials_along_time_are_those_that_noise_shows(count):
    rng = np.random.default_rng(0)
    weights = np.broadcast_to(rng.uniform(0.1, 1, count), (400_000 // count, count))
    noise = rng.normal(size=weights.shape) / np.sqrt(weights)
    passed = filters.best_boxes(noise, weights, np.ones(len(filters.box_widths(count)))).sigma > 3
    assert trials.independent_boxes(weights[:1000], 3, rng) * stats.norm.sf(3) == pytest.approx(passed.mean(), rel=0.15)


def test_the_trials_across_the_sky_are_those_that_noise_shows():
    noise = Simulator(size=2048).noise(np.random.default_rng(0))
    correlations = [np.mean(noise * np.roll(noise, 1, axis)) for axis in (0, 1)]
    peaks = np.count_nonzero((abs(noise) > 3.7) & (abs(noise) == ndimage.maximum_filter(abs(noise), 3)))
    assert 2 * noise.size * stats.norm.sf(3.7) * trials.peaks_per_pixel(correlations, 3.7) == pytest.approx(
        peaks, rel=0.2
    )


def test_noise_that_is_correlated_in_time_raises_the_bar_for_wide_boxes():
    white = np.random.default_rng(0).normal(size=(500, 64))
    red = ndimage.uniform_filter1d(white, 4, axis=1, mode="wrap") * 2
    assert (filters.box_scatters(white, white**0) == 1).all()
    # The mean of four has this much more scatter in a box of 18 of 64.
    widths = filters.box_widths(64)
    expected = np.sqrt((4 * (1 - 18 / 64) - 5 / 18) / (1 - 18 / 64))
    assert filters.box_scatters(red, red**0)[np.isin(widths, [1, 18])] == pytest.approx([1, expected], rel=0.1)


@pytest.mark.parametrize("period", [7.0, 11.0, 9.37])
def test_the_period_of_short_pulses_is_the_fundamental(period):
    time = np.arange(120.0)
    values = 5 * ((time + 3) % period < 1) + np.random.default_rng(1).normal(size=120)
    assert best_period(time, values, time**0)["period"] == pytest.approx(period, rel=0.01)


def test_the_false_alarm_probability_tells_a_sine_from_noise():
    rng = np.random.default_rng(0)
    time, noise = np.sort(rng.uniform(0, 100, 80)), rng.normal(size=80)
    sine = best_period(time, 2 * np.sin(2 * np.pi * time / 12.5) + noise, time**0)
    assert (sine["period"], sine["period_false_alarm"]) == (pytest.approx(12.5, rel=0.03), pytest.approx(0, abs=1e-9))
    assert best_period(time, noise, time**0)["period_false_alarm"] > 0.01


@given(st.integers(1, 300), st.integers(1, 300), st.integers(500, 9000))
def test_tiles_hold_each_pixel_once(rows, columns, most):
    held = np.zeros((rows, columns))
    for window in tiles((rows, columns), most):
        held[window.slices] += 1
        assert 0 < held[window.slices].size <= 1.2 * most
    assert (held == 1).all()

"""Rates, against hand calculations."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from trap_searches.rates import poisson_limits, rates

import trap_core
from tests.support.pipeline import SMALL, on_disk, series
from trap_core import ConfigError, ImageSeries
from trap_core.cli import program

#: Of one image, in square degrees.
AREA = (128 * 10 / 3600) ** 2


def counted(images, **options):
    trap_core.run(on_disk(images, Path("in")), settings={"quality.enabled": False})
    with ImageSeries() as opened:
        return rates(opened, **options)


def noise(*telescopes):
    rng = np.random.default_rng(0)
    return [each.image(each.rms * each.noise(rng), n) for n, each in enumerate(telescopes)]


def test_the_limit_of_an_empty_survey_is_that_of_a_hand_calculation():
    """Seven hourly images are six pairs an hour apart, or two pairs three hours apart."""
    table = counted(noise(*[SMALL] * 7), fluxes=[0.005, 0.02], timescales=[1000, 10_000, 100_000])
    assert list(table["flux"]) == [0.02, 0.02]
    assert list(table["area"]) == pytest.approx([6 * AREA, 2 * AREA], rel=0.005)
    assert list(table["density_upper"]) == pytest.approx([2.9957 / (6 * AREA), 2.9957 / (2 * AREA)], rel=0.005)
    assert table["density"].mask.all()


def test_only_sky_that_both_images_saw_deep_enough_counts():
    """The second image is shallow, and the third has only half of the others' sky."""
    half = replace(SMALL, dec=SMALL.dec + 640 / 3600)
    images = noise(SMALL, replace(SMALL, rms=0.01), half, SMALL)
    table = counted(images, fluxes=[0.02, 0.2], timescales=[1, 1e6], confidence=0.9)
    assert list(table["area"]) == pytest.approx([1.5 * AREA, 2.5 * AREA], rel=0.01)
    assert table["density_upper"][0] == pytest.approx(-math.log(0.1) / (1.5 * AREA), rel=0.01)


def test_a_transient_counts_once_above_its_flux_and_a_variable_never():
    fluxes = np.transpose([[0, 60, 40, 0, 0], [0, 0, 0, 25, 0], [50, 150, 40, 160, 50], [80] * 5])
    table = counted(series(fluxes, [30, 90, 30, 90], [30, 30, 90, 90]), fluxes=[0.015, 0.05, 0.1], timescales=[1, 5000])
    assert list(table["n_transients"]) == [2, 1, 0]
    # Gehrels' (1986) limits for two events, at 97.5% on each side.
    first = np.array([table[name][0] for name in ("density", "density_lower", "density_upper")])
    assert first * 4 * AREA == pytest.approx([2, 0.242, 7.225], rel=0.005)

    runner = CliRunner()
    assert runner.invoke(program, ["verdict", "4", "artefact"]).exit_code == 0
    result = runner.invoke(program, ["rates", "--flux", "0.015,0.1", "--plot", "rates.png", "-o", "rates.ecsv"])
    assert result.exit_code == 0, result.stderr
    assert Path("rates.png").read_bytes().startswith(b"\x89PNG")
    assert list(type(table).read("rates.ecsv")["n_transients"][:2]) == [1, 0]


@given(st.floats(0.01, 60), st.sampled_from([0.68, 0.9, 0.95]))
def test_the_interval_holds_the_mean_about_as_often_as_it_claims(mean, confidence):
    counts = np.arange(150)
    lower, upper = np.transpose([poisson_limits(count, confidence) for count in counts])
    # With no find the limit is one-sided, which costs up to half the tail for a mean just above it.
    lost = (1 - confidence) / 2 * (upper[0] < mean < upper[0] + np.log(2))
    assert stats.poisson.pmf(counts, mean) @ ((lower <= mean) & (mean <= upper)) >= confidence - lost - 1e-9


@pytest.mark.parametrize(
    ("options", "words"),
    [({"fluxes": [1e-6]}, "deep enough"), ({"confidence": 95}, "between 0 and 1"), ({"timescales": [5]}, "two")],
)
def test_what_cannot_be_counted_is_refused(options, words):
    with pytest.raises(ConfigError, match=words):
        counted(noise(SMALL, SMALL), **options)

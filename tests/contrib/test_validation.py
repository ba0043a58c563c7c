"""Small versions of the studies in contrib/validation, with limits widened for their sampling error."""

import numpy as np
import pytest

from contrib.validation import calibration, local_noise, paper, resolved_sources, sidelobes
from contrib.validation.campaigns.scoring import score
from trap_core.execution.tasks import Toolkit
from trap_core.registry.plugins import Registry


def test_the_papers_light_curves():
    outcomes = paper.measure([(10, 0), (60, 0), (15, 5), (95, 20)], seed=1)
    for outcome in outcomes.values():
        assert outcome.scores("likely") == outcome.scores("variable") == (1, 1)
        table = np.array(outcome.predictions)
        assert table[:, :2] == pytest.approx(table[:, 2:], rel=0.3)
    assert outcomes["default"].scores("likely", "marginal") == (1, 1)
    assert len(paper.CURVES) == 190


def test_transients_are_likely_wherever_the_noise_is():
    _, by_local_noise, by_image_noise = local_noise.measure(3, 3, seed=1).mean(axis=0)
    assert by_local_noise >= 0.97
    assert by_image_noise < 0.7


def test_the_noise_map_follows_the_bottom_of_a_bowl():
    telescope, finder, rng = local_noise.TELESCOPE, Toolkit(Registry([])).finder, np.random.default_rng(1)
    noise = 1 + 4 * local_noise.radius_squared(telescope)
    centre = [finder.maps(telescope.image(noise * telescope.noise(rng))).rms_at(256, 256) for _ in range(10)]
    assert np.mean(centre) == pytest.approx(1, abs=0.09)


def test_sidelobes_are_flagged_and_real_candidates_are_not():
    counts = sidelobes.measure(1, seed=1, epochs=3)
    assert counts[False, True] >= max(10, 9 * counts[False, False])
    assert counts[True, False] >= max(20, 4 * counts[True, True])


@pytest.mark.parametrize("widths", [1, 1.5, 3])
def test_total_fluxes_are_unbiased(widths):
    assert abs(resolved_sources.totals(widths, 20, images=1, seed=1)) < 2.5


def test_a_campaign_counts_findable_events_and_each_false_source_once():
    kinds = [("steady", 0), ("new", 30), ("new", 30), ("faint", 5)]
    truth = [{"kind": k, "ra": 10, "dec": n, "best_sigma": s, "beam_arcsec": 10} for n, (k, s) in enumerate(kinds)]
    rows = [{"source_id": n, "ra": 10, "dec": dec} for n, dec in [(1, 0), (2, 1.004), (3, 2.005), (4, 3), (1, 0)]]
    assert score(truth, rows[:4], rows) == (2, 1, 4, 2, 2)


def test_errors_per_image_are_corrected():
    assert calibration.per_image_errors(1, 1, {}).steady_eta > 30
    corrected = calibration.per_image_errors(1, 1, calibration.CORRECTED)
    assert corrected.steady_eta < 1.3
    assert corrected[1:] == (0, 1, 0)


def test_errors_per_flux_raise_few_alerts():
    steady, brightening = calibration.per_flux_errors(2, seed=1)
    assert steady < 0.02
    assert brightening == 1

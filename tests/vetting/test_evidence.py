import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.pipeline import on_disk, run, series
from trap_core.vetting import Epochs, Evidence, Stretch, neighbours, upper_limit


def candidate(**changes):
    doubts = {"stripe": {"value": 30, "explains": 0.001}, "sun_spot": {"value": 2.5, "explains": 0.008}}
    evidence = {"change": -0.01, "threshold": 5, "noise": 0.0006, "calibration_error": 0.0008, "doubts": doubts}
    evidence |= {"during": [4], "baseline": [1, 2], "sun_spot_source": 123456}
    row = {
        "rule": "variable",
        "significance": 10.0,
        "score": 1.94,
        "flags": "sun_spot",
        "flag_values": '{"sun_spot": 2.5}',
    }
    return row | {"evidence": json.dumps(evidence)} | changes


def test_each_doubt_has_its_size_in_words_and_an_unknown_one_its_name():
    evidence = Evidence.of_candidate(candidate())
    assert evidence.change_in_words == (
        "Its flux is 10.0 ± 1.0 mJy lower in image 4 than in images 1, 2, which is 10σ. "
        "The error allows 0.6 mJy for noise, 0.8 mJy for calibration."
    )
    assert [(doubt.is_flag, str(doubt)) for doubt in evidence.doubts] == [
        (True, "Sun spot (2.5), from source 123456: could explain 8 mJy, 80% of the change."),
        (False, "A stripe through this place (at position angle 30°): could explain 1 mJy, 10% of the change."),
    ]
    assert evidence.score_in_words == "The doubts leave a score of 1.94σ; 5σ is needed."


def test_a_candidate_of_an_older_release_keeps_its_flags():
    old = candidate(rule="", score=np.ma.masked, evidence="", flags="edge", flag_values='{"edge": 0.5}')
    evidence = Evidence.of_candidate(old)
    assert [str(doubt) for doubt in evidence.doubts] == ["The edge of the image, or blank pixels (0.5 beams away)."]
    assert (evidence.change_in_words, evidence.score, evidence.rule) == ("Its change is 10σ.", None, None)


def test_the_epochs_of_a_source_that_vanishes_and_its_neighbour(tmp_path):
    fluxes = [[40, 300], [44, 300], [36, 300], [0, 300]]
    with run(on_disk(series(fluxes, [40, 70], [60, 100]), tmp_path / "in")) as archive:
        (row,) = archive.candidates()
        epochs = Epochs.of_candidate(row, archive)
        itself, other = sorted(neighbours(archive, 2, row["ra"], row["dec"], 600), key=lambda each: each["separation"])
        assert len(neighbours(archive, 2, row["ra"], row["dec"], 450)) == 1
    ids = [point["image_id"] for point in (epochs.before, epochs.at, epochs.brightest, epochs.faintest)]
    assert (ids, epochs.after, itself["source_id"]) == ([3, 4, 2, 4], None, row["source_id"])
    assert (other["separation"], other["peak_flux"]) == pytest.approx((500, 0.3), rel=0.02)


@pytest.mark.parametrize(
    ("kind", "flux", "limit"),
    [("forced", 2, 5), ("backfill", -1, 3), ("forced", 3, None), ("forced", -4, None), ("blind", 1, None)],
)
def test_only_a_forced_fit_that_shows_nothing_is_a_limit(kind, flux, limit):
    assert upper_limit(kind, flux, 1) == limit


@given(st.floats(1e-7, 10), st.floats(0, 1e5), st.booleans())
def test_the_noise_keeps_a_visible_part_of_any_scale(rms, sigmas, symmetric):
    stretch = Stretch(rms, sigmas * rms, symmetric)
    assert stretch.fractions([stretch.low, stretch.high]) == pytest.approx([0, 1])
    assert np.ptp(stretch.fractions([-3 * rms, 3 * rms])) > 0.07
    places = stretch.fractions(np.multiply(stretch.ticks(), rms))
    assert len(places) >= 3
    assert -1e-6 <= places.min() <= places.max() <= 1 + 1e-6

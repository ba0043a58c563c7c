import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import trap_core
from trap_core.contracts import ImageSummary, SeriesCheck
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

SNAPSHOT = ImageSummary(datetime(2024, 1, 1, tzinfo=UTC), duration=10, bandwidth=1e6, telescope="A", rms=1.0)


def verdicts(series, **quality):
    """Each rejection by its place in the series, fed as the writer feeds it."""
    providers = Registry.load(settings={"quality": quality}).providers("trap_quality_checks")
    history, found = [], {}
    for place, item in enumerate(series):
        image = item if isinstance(item, ImageSummary) else replace(SNAPSHOT, rms=item)
        for check in (provider for provider in providers if isinstance(provider, SeriesCheck)):
            verdict = check.check(image, history[-100:])
            if verdict and verdict.outcome != "passed":
                found[place] = verdict
        history.append(replace(image, rejected=place in found))
    return found


def test_a_noisy_image_is_rejected_with_value_and_limit():
    found = verdicts([1.0] * 6 + [5.0, 1.0, 2.9])
    assert list(found) == [6]
    assert (found[6].outcome, found[6].value, found[6].limit) == ("rejected", 5, 3)
    assert verdicts([1.0] * 6 + [5.0], max_rms_rise=0) == {}


def test_a_bad_start_does_not_set_the_norm():
    assert list(verdicts([10.0] * 40 + [1.0] * 9 + [10.0])) == [49]


def test_a_lasting_rise_becomes_the_norm():
    assert list(verdicts([1.0] * 80 + [5.0] * 40)) == list(range(80, 88))


def test_a_deep_image_passes_and_rejects_no_snapshot_even_when_durations_are_unknown():
    assert verdicts([0.05, 1.0, 1.0, 1.0, 1.0, 1.0, 0.05, 1.0]) == {}


@pytest.mark.parametrize("other", [{"duration": 1e4}, {"duration": None}, {"bandwidth": 2.5e6}, {"telescope": "B"}])
def test_like_is_compared_with_like(other):
    deep = replace(SNAPSHOT, rms=0.05, **other)
    assert list(verdicts([deep] * 20 + [1.0] * 6 + [replace(deep, rms=1.0)])) == [26]


def test_blank_images_are_no_part_of_the_norm():
    assert verdicts([math.nan, 0.0, 1e-13] * 10 + [1.0] * 10 + [math.nan]) == {}


def test_a_run_stores_the_rejection_and_a_resumed_run_has_the_history():
    rng = np.random.default_rng(0)
    series = [Simulator(size=64, rms=rms).observe([], [], [], rng, epoch) for epoch, rms in enumerate([1] * 6 + [6, 1])]
    paths = [write_fits(image, Path(f"{epoch}.fits")) for epoch, image in enumerate(series)]
    trap_core.run(paths[:6], db="trap.db")
    trap_core.run(paths[6:], db="trap.db")
    images = trap_core.Archive("trap.db").images()
    assert list(images["status"]) == ["processed"] * 6 + ["rejected", "processed"]
    assert "times the median of recent images" in images["reason"][6]

"""Completeness, from events planted in simulated images."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from trap_searches.completeness import completeness

import trap_core
from tests.support.pipeline import SMALL, on_disk, series
from trap_core import ConfigError, ImageSeries
from trap_core.cli import program
from trap_core.contracts import Image

WIDE = replace(SMALL, size=256)


def opened(images):
    trap_core.run(on_disk(images, Path("in")), settings={"quality.enabled": False})
    return ImageSeries(settings={"jsonl.path": "alerts.jsonl"})


def test_faint_flares_are_missed_and_bright_ones_announced_and_nothing_is_left():
    with opened(series([50] * 5, 100, 100, WIDE)) as dataset:
        before = dataset.archive.summary()
        faint, bright = completeness(dataset, [0.003, 0.03], events=15)
        assert dataset.archive.summary() == before
    assert (faint["alerted"], bright["planted"]) == (0, 15)
    assert bright["completeness_lower"] < 0.9 <= bright["completeness"]
    assert not Path("alerts.jsonl").exists()


def test_flares_are_missed_where_the_images_are_noisy():
    louder = np.where(np.arange(256) < 128, 1, 10).astype(np.float32)
    images = [Image(each.plane, each.pixels * louder) for each in series([0] * 4, 0, 0, WIDE)]
    with opened(images) as dataset:
        assert completeness(dataset, [0.025], events=40)["completeness"][0] == pytest.approx(0.45, abs=0.2)


def test_a_sweep_finds_long_faint_flares_that_the_loop_misses():
    with opened(series([0] * 24, 0, 0, WIDE)) as dataset:
        shares = [completeness(dataset, [0.004], duration=10, events=8, with_sweep=each) for each in (False, True)]
        assert shares[0]["alerted"][0] <= 2
        assert shares[1]["alerted"][0] >= 7


def test_flares_that_cannot_be_planted_are_refused():
    with opened(series([0, 0], 0, 0)) as dataset, pytest.raises(ConfigError, match="shorter --duration"):
        completeness(dataset, [0.01], duration=3)
    result = CliRunner().invoke(program, ["completeness", "--flux", "3mJy"])
    assert (result.exit_code, "positive numbers with no unit" in result.stderr) == (2, True)

"""Whole sweeps of simulated series."""

import csv
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from trap_searches.sweep import sweep

import trap_core
from tests.support.pipeline import SMALL, on_disk, series
from trap_core import ConfigError, ImageSeries, sky
from trap_core.cli import program
from trap_core.contracts import Beam

EPOCHS = np.arange(64)
X, Y = np.array([[25, 100, 25, 100, 64], [25, 25, 100, 100, 64]]) + 0.3
#: In σ: an outburst, an eclipse, pulses every 7 hours, pulses at random, and a steady source.
SKY = np.transpose(
    [
        3.0 * ((EPOCHS >= 20) & (EPOCHS < 32)),
        3.0 * ((EPOCHS < 40) | (EPOCHS >= 54)),
        3.5 * (EPOCHS % 7 == 2),
        4.0 * np.isin(EPOCHS, [1, 5, 6, 11, 17, 20, 29, 31, 38, 43, 44, 52, 57, 63]),
        np.full(64, 200.0),
    ]
)
#: So that the loop itself finds none of them.
DEAF = {"sourcefinder.detection_sigma": 9}


def swept(images, settings=DEAF, **options):
    trap_core.run(on_disk(images, Path("in")), settings=settings)
    with ImageSeries() as opened:
        return sweep(opened, **{"false_finds": 0.01, **options})


def at(finds, x, y):
    return finds[sky.separation(*SMALL.grid.to_sky(x, y), finds["ra"].data, finds["dec"].data) * 3600 < 15]


def test_each_kind_of_event_is_found_once_with_its_size_and_period():
    finds = swept(series(SKY, X, Y)).finds
    (outburst,), (eclipse,), (pulsar,), (erratic,) = (at(finds, x, y) for x, y in zip(X[:4], Y[:4], strict=True))
    assert list(finds["alerted"]) == [True] * 4
    assert [each["test"] for each in (outburst, eclipse, pulsar, erratic)] == ["box", "box", "fold", "variance"]
    assert (outburst["kind"], eclipse["kind"]) == ("likely", "variable")
    assert np.array([outburst["change"], eclipse["change"]]) / SMALL.rms == pytest.approx([3, -3], abs=1)
    assert pulsar["period"] == pytest.approx(7 * 3600, rel=0.01)
    assert pulsar["period_false_alarm"] < erratic["period_false_alarm"]
    with ImageSeries() as opened:
        assert {len(opened.archive.lightcurves(source=n)) for n in finds["source_id"]} == {64}
        totals = opened.archive.summary()
        assert not sweep(opened, false_finds=0.01).finds["alerted"].any()
        assert opened.archive.summary() == totals


def test_other_processes_give_the_same_finds():
    here = swept(series(SKY[12:36], X, Y), record=False).finds
    with ImageSeries(settings={"executor": "processes", "workers": 1}) as opened:
        there = sweep(opened, false_finds=0.01, record=False).finds
        assert not opened.archive.candidates()
    assert len(here) > 0
    assert here.pformat() == there.pformat()


def test_an_event_is_gathered_from_pointings_and_beams_that_differ_and_resolved_sources_stay_quiet():
    rng, images = np.random.default_rng(2), []
    (ra, *steady_ra), (dec, *steady_dec) = SMALL.grid.to_sky([64, 40, 85, 70], [64, 45, 90, 30])
    for epoch in range(20):
        size = 0.85 + 0.02 * epoch
        telescope = replace(SMALL, ra=SMALL.ra + 0.0413 * (epoch % 2), beam=Beam(50 * size, 40 * size, 9 * epoch))
        wide = Beam(np.hypot(50 * size, 60), np.hypot(40 * size, 60), 9 * epoch)
        peaks = np.array([8, 20, 60]) * telescope.beam.major * telescope.beam.minor / (wide.major * wide.minor)
        pixels = telescope.sources(steady_ra, steady_dec, peaks, wide) + telescope.sources(
            ra, dec, 4 * (6 <= epoch < 14)
        )
        images.append(telescope.image((pixels + telescope.noise(rng)) * SMALL.rms, epoch))
    finds = swept(images).finds
    assert len(finds) == len(at(finds, 64, 64)) == 1
    # Either pointing alone would give 4 √(4 × 6 / 10) = 6.2.
    assert finds["significance"][0] == pytest.approx(4 * np.sqrt(8 * 12 / 20), abs=2)


def test_residuals_of_subtracted_sources_are_no_events():
    gain = np.random.default_rng(1).normal(size=(48, 1))
    assert not swept(series(gain * [2.5, 2, -1.8], X[:3], Y[:3])).finds["alerted"].any()


def test_faint_sources_that_follow_each_other_are_flagged():
    gain = np.random.default_rng(1).uniform(-1, 1, (64, 1))
    finds = swept(series(4.5 + gain * [4, 4], X[:2], Y[:2]), {"sourcefinder.detection_sigma": 20}).finds
    assert list(finds["flags"]) == ["common_mode"] * 2


def test_the_command_prints_its_finds_and_says_which_images_are_gone():
    trap_core.run(on_disk(series(SKY[12:36, :1] * 1.3, X[:1], Y[:1]), Path("in")), settings=DEAF)
    Path("in/000.fits").unlink()
    result = CliRunner().invoke(program, ["sweep", "--false-finds", "0.01"])
    assert (result.exit_code, "Left out image 1," in result.stderr) == (3, True)
    assert [row["alerted"] for row in csv.DictReader(io.StringIO(result.stdout))] == ["True"]


@pytest.mark.parametrize(
    ("options", "words"), [({}, "two images"), ({"false_finds": 0}, "positive"), ({"band_id": 7}, "band 7")]
)
def test_what_cannot_be_swept_is_refused(options, words):
    with pytest.raises(ConfigError, match=words):
        swept(series([0], 64, 64), **options)

"""The door for searches of a dataset's pixels: what becomes of their finds, and trials on copies."""

from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support.pipeline import SMALL, on_disk, series
from trap_core import ConfigError, ImageSeries, Repairs
from trap_core.contracts import Doubt, Find, Image, Window

SINK = {"jsonl.path": "alerts.jsonl"}
OUTBURST = [0] * 4 + [3] * 8 + [0] * 8


def dataset(images):
    paths = on_disk(images, Path("in"))
    trap_core.run(paths, settings=SINK)
    return ImageSeries(settings=SINK)


def find(during=range(5, 13), count=20, x=64, **values):
    ra, dec = map(float, SMALL.grid.to_sky(x, 64))
    others = tuple(n for n in range(1, count + 1) if n not in during)
    usual = {"kind": "likely", "change": 3 * SMALL.rms, "significance": 6.6, "threshold": 5, "position_err": 3}
    return Find(ra=ra, dec=dec, image_id=during[0], during=tuple(during), baseline=others, **usual | values)


def sent():
    return len(Path("alerts.jsonl").read_text().splitlines()) if Path("alerts.jsonl").exists() else 0


def test_a_find_gets_a_whole_light_curve_and_one_alert_however_often_it_is_added():
    with dataset(series(OUTBURST, 64, 64)) as opened:
        (first,) = opened.add([find()], "mine")
        totals = opened.archive.summary()
        (second,) = opened.add([find()], "mine")
        assert (first.alerted, second.alerted, first.flags, sent()) == (True, False, (), 1)
        assert opened.archive.summary() == totals
        curve = opened.archive.lightcurves(source=first.source_id)
        assert curve["peak_flux"].data / SMALL.rms == pytest.approx(OUTBURST, abs=3.5)
        assert list(opened.archive.candidates()["rule"]) == ["mine"]


def test_a_find_is_doubted_by_a_stripe_that_no_single_image_shows():
    ridge = SMALL.sources(*SMALL.grid.to_sky(np.arange(4, 124.0), np.full(120, 64)), 1)
    ridge *= 2.5 * SMALL.rms / ridge.max()
    images = [
        Image(each.plane, (each.pixels + ridge * (4 <= n < 12)).astype(np.float32))
        for n, each in enumerate(series([0] * 20, 64, 64))
    ]
    with dataset(images) as opened:
        (judged,) = opened.add([find()], "mine")
    assert "stripe" in judged.flags
    assert not judged.alerted


def test_a_find_is_doubted_by_a_bright_neighbour_and_by_its_own_doubts():
    with dataset(series([[0, 2000]] * 6, [64, 72], [64, 64])) as opened:
        near, far = opened.add([find([3], 6), find([3], 6, x=20, doubts=[Doubt("mine", 1)])], "mine")
    assert ("near_bright" in near.flags, far.flags, sent()) == (True, ("mine",), 0)


def test_an_event_that_had_its_alert_gets_no_other_after_its_source_has_gone_quiet():
    with dataset(series([0, 0, 30] + [0] * 17, 64, 64)) as opened:
        assert sent() == 1
        (judged,) = opened.add([find([3], significance=100, change=0.03)], "mine")
    assert (judged.source_id, judged.alerted, sent()) == (1, False, 1)


def test_a_later_detection_joins_the_find_and_measures_no_image_twice():
    images = series([*OUTBURST, 30], 64, 64)
    with dataset(images[:-1]) as opened:
        (judged,) = opened.add([find()], "mine")
        trap_core.run(images[-1:])
        assert sorted(opened.archive.lightcurves(source=judged.source_id)["image_id"]) == list(range(1, 22))


def test_finds_survive_rebuilds_with_their_ids_flags_and_alerts():
    images = series([*OUTBURST, 0, 0], 64, 64)
    with dataset(images[:-2]) as opened:
        opened.add([find(evidence={"period": 7}), find(x=20, doubts=[Doubt("mine", 2)])], "mine")
        trap_core.run(images[-2:], settings={"pixels.url": "kept"})
        columns = "source_id", "kind", "flags", "rule", "significance", "image_id", "evidence"
        before = opened.archive.candidates()[columns].pformat()
        for _ in range(2):
            summary = Repairs(settings=SINK).rebuild(alert=True)
            assert (summary.unfounded, summary.sources, summary.sources_lost, sent()) == ([], 2, 0, 1)
            assert opened.archive.candidates()[columns].pformat() == before
            assert len(opened.archive.lightcurves()) == 2 * 22


def test_a_find_goes_with_an_image_that_holds_it_and_has_no_second_alert_when_it_is_found_again(caplog):
    with dataset(series(OUTBURST, 64, 64)) as opened:
        opened.add([find()], "mine")
        assert Repairs().withdraw("in/019.fits").sources == 1
        assert len(Repairs().withdraw("in/011.fits").unfounded) == 1
        assert "Dropped 1 find" in caplog.text
    with ImageSeries(settings=SINK) as opened:
        (again,) = opened.add([find(range(5, 12), count=11)], "mine")
    assert (again.flags, again.alerted, sent()) == ((), False, 1)


def test_the_images_of_an_archive_that_has_moved_with_them_are_read():
    Path("old").mkdir()
    trap_core.run(on_disk(series([0], 64, 64), Path("old/in")), db="old/trap.db")
    Path("old").rename("new")
    with ImageSeries("new/trap.db") as opened:
        assert opened.read(opened.images()[0], Window(0, 4, 0, 2)).shape == (2, 4)


def test_a_trial_has_the_datasets_settings_and_leaves_no_trace():
    trap_core.run(on_disk(series([0] * 3, 64, 64), Path("in")), settings={"sourcefinder.detection_sigma": 7})
    flare = SMALL.sources(*SMALL.grid.to_sky(64, 64), 30 * SMALL.rms)
    with ImageSeries(settings=SINK | {"pixels.url": "kept"}) as opened:
        with opened.trial(lambda image: flare if image.image_id == 3 else None) as trial:
            assert len(trial.archive.query("alerts")) == 1
            assert {each.detection_sigma for each in trial.images()} == {7}
        assert (opened.archive.summary()["sources"], len(opened.archive.query("runs")), sent()) == (0, 1, 0)
    assert not Path("kept").exists()


def test_pixels_that_are_gone_are_none_and_an_unknown_task_is_refused():
    with dataset(series([0, 0], 64, 64)) as opened:
        Path("in/000.fits").unlink()
        gone, there = (opened.read(each, Window(0, 4, 0, 2)) for each in opened.images())
        assert (gone, there.shape) == (None, (2, 4))
        with pytest.raises(ConfigError, match="no package that provides the task 'absent'"):
            next(opened.map("absent", []))

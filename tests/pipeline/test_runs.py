"""What a run does with its inputs, and with a dataset that already exists."""

import json
import shutil
import sqlite3
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support.cli import exports, rows, trap
from tests.support.pipeline import SMALL, on_disk, plugin, run, run_scripted, scripted, series
from trap_core import ConfigError
from trap_core.contracts import Image, ImageCheck
from trap_core.errors import PluginError, UnreadableImage
from trap_core.ingest import scan
from trap_core.ingest.reader import ImageReader
from trap_core.testing import write_fits


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """Two bands and two pointings, with a transient, a variable, a fork, sources at the limit, and bad files."""
    folder, rng = tmp_path_factory.mktemp("eventful"), np.random.default_rng(7)
    telescope = replace(SMALL, size=200)
    ra, dec = telescope.scatter(40, rng)
    steady = np.concatenate([rng.uniform(20, 100, 25), rng.uniform(4, 7, 13)])
    for epoch in range(8):
        flux = np.append(steady * rng.normal(1, 0.03), [40 * (epoch == 3), 60 + 40 * (epoch % 2)]) * SMALL.rms
        views = [telescope, replace(telescope, freq=3e9), replace(telescope, dec=30.2)][: 2 + (epoch % 3 == 1)]
        for number, view in enumerate(views):
            write_fits(view.observe(ra, dec, flux, rng, epoch), folder / f"{epoch}-{number}.fits")
    (folder / "6-bad.fits").write_text("not an image")
    (folder / "1-bad.fits").touch()
    return sorted(folder.iterdir())


def test_exports_do_not_depend_on_order_workers_or_a_split(eventful, monkeypatch):
    trap("run", *eventful, "--executor", "serial", status=3)
    expected = exports()
    assert {"likely", "variable"} <= {row["kind"] for row in rows("export", "candidates")}

    shuffled = np.random.default_rng(0).permutation(eventful)
    for workers in (1, 3):
        trap("run", *shuffled, "--workers", workers, "--db", f"{workers}.db", status=3)
        assert exports("--db", f"{workers}.db") == expected
    for half in ("0123", "4567"):
        trap("run", *(path for path in eventful if path.name[0] in half), "--db", "halves.db", status=3)
    assert exports("--db", "halves.db") == expected
    for epoch in "01234567":
        trap_core.run([path for path in eventful if path.name[0] == epoch], db="each.db")
    assert exports("--db", "each.db") == expected

    monkeypatch.setattr(scan, "_HEADERS_KEPT", 3)
    trap("run", *eventful, "--db", "lean.db", "--set", "limits.look_ahead_mb=0.01", status=3)
    assert exports("--db", "lean.db") == expected
    assert "19 skipped" in trap("run", *eventful, status=3).stderr
    assert exports() == expected


def test_time_tolerance_groups_planes_into_steps():
    images = [
        scripted(0, url=f"{n}", freq=freq, time=SMALL.start.replace(second=second))
        for n, (freq, second) in enumerate([(3e9, 0), (1e9, 4), (3e9, 30), (1e9, 33)])
    ]
    assert run_scripted(images).images()["step"].tolist() == [1, 2, 3, 4]
    grouped = run_scripted(images, db="grouped.db", settings={"time_tolerance": 5}).images()
    assert (grouped["step"].tolist(), grouped["url"].tolist()) == ([1, 1, 2, 2], ["1", "0", "3", "2"])


def test_a_late_plane_forms_a_new_step_with_a_warning(caplog):
    run_scripted([scripted(0), scripted(2)])
    assert run_scripted([scripted(1)]).images()["step"].tolist() == [1, 2, 3]
    assert "form a new time step" in caplog.text


def test_an_unreadable_file_is_recorded_and_tried_again(tmp_path):
    paths = on_disk(series([[30]] * 3, 60, 60), tmp_path / "in")
    whole = paths[2].read_bytes()
    paths[2].write_bytes(whole[:9000])
    assert str(paths[2]) in trap("run", "in", status=3).stderr
    assert [row["status"] for row in rows("export", "images")] == ["processed", "processed", "unreadable"]
    assert "trunc" in rows("export", "images")[2]["reason"]
    paths[2].write_bytes(whole)
    trap("run", "in")
    assert [row["status"] for row in rows("export", "images")] == ["processed"] * 3


@pytest.mark.parametrize(
    ("missing", "setting", "remedy"),
    [
        ({"DATE-OBS": None}, "image.time", ["image.time=2024-01-01T00:00:00"]),
        ({"BMAJ": None, "BMIN": None}, "image.beam_major", ["image.beam_major=50", "image.beam_minor=40"]),
        ({"BMAJ": 0.0, "BMIN": 0.0}, "image.beam_major", ["image.beam_major=50", "image.beam_minor=40"]),
    ],
)
def test_a_missing_header_value_names_the_setting_that_supplies_it(missing, setting, remedy):
    write_fits(series([[30]], 60, 60)[0], Path("a.fits"), missing)
    trap("inspect", "a.fits")
    trap("run", "a.fits", status=3)
    assert setting in rows("export", "images")[0]["reason"]
    trap("run", "a.fits", *(f"--set={each}" for each in remedy))
    assert len(rows("export", "sources")) == 1


def test_of_two_copies_the_corrected_one_is_used():
    (image,) = series([[30]], 60, 60)
    write_fits(image, Path("a-image.fits"))
    write_fits(Image(image.plane, image.pixels * 2), Path("a-image-pb.fits"))
    trap("run", ".")
    status = {Path(row["url"]).name: (row["status"], row["reason"]) for row in rows("export", "images")}
    assert status["a-image-pb.fits"] == ("processed", "")
    assert status["a-image.fits"] == ("rejected", f"it is a duplicate of {Path('a-image-pb.fits').absolute()}")
    assert len(rows("export", "lightcurves")) == 1


@pytest.mark.parametrize("header", [{}, {"DATE-OBS": "2024-01-01"}])
def test_an_image_that_has_moved_is_skipped(header):
    write_fits(series([[30]], 60, 60)[0], Path("a.fits"), header)
    trap_core.run("a.fits")
    shutil.move("a.fits", "b.fits")
    summary = trap_core.run("b.fits")
    assert (summary.skipped, summary.processed, summary.unreadable) == (1, 0, 0)


@pytest.mark.parametrize("together", [True, False])
def test_two_scans_that_share_a_date_are_not_taken_for_copies(together):
    for name, image in zip("ab", series([[30]] * 2, 60, 60), strict=True):
        write_fits(image, Path(f"{name}.fits"), {"DATE-OBS": "2024-01-01"})
    if not together:
        trap("run", "a.fits")
    trap("run", "a.fits", "b.fits", status=3)
    first, second = rows("export", "images")
    assert (first["status"], second["status"]) == ("processed", "unreadable")
    assert "image.time" in second["reason"]


def test_empty_and_rejected_datasets_end_with_a_plain_summary(tmp_path):
    on_disk(series([[0]] * 2, 60, 60), tmp_path / "in")
    assert "Sources: 0. Candidates: none." in trap("run", "in").stderr
    assert "0 processed, 2 rejected" in trap("run", "in", "--dataset", "bad", "--set", "quality.rms_max=1e-9").stderr
    assert "1e-09" in rows("export", "images", "--dataset", "bad")[0]["reason"]
    assert rows("export", "candidates", "--dataset", "bad") == []


def test_an_absurd_number_of_detections_is_rejected():
    images = [scripted(n, [(0.5 * k, 0, 1) for k in range(count)]) for n, count in enumerate([1001, 1])]
    table = run_scripted(images).images()
    assert table["status"].tolist() == ["rejected", "processed"]
    assert "1001 detections" in table["reason"][0]


def test_changed_settings_stop_the_run_and_are_named(tmp_path):
    paths = on_disk(series([[30]] * 3, 60, 60), tmp_path / "in")
    trap("run", paths[0])
    message = trap("run", paths[1], "--set", "sourcefinder.detection_sigma=8", "--without", "quality", status=2).stderr
    for words in ("sourcefinder.detection_sigma was 6", "quality is missing", "--dataset", "--allow-changes"):
        assert words in message
    trap("run", paths[1], "--set", "image.duration=5", "--set", "jsonl.path=a.jsonl", "--workers", 1)
    trap("run", paths[2], "--set", "sourcefinder.detection_sigma=8", "--allow-changes")
    assert len(rows("export", "images")) == 3


def test_stating_a_default_is_no_change():
    run_scripted([scripted(0)])
    assert (
        len(run_scripted([scripted(1)], settings={"transients.margin": 3.0, "associator": "de_ruiter"}).images()) == 2
    )


def test_every_run_stores_its_config_and_versions():
    run_scripted([scripted(0)], settings={"transients.margin": 2})
    with sqlite3.connect("trap.db") as connection:
        config, versions = map(json.loads, connection.execute("SELECT config, versions FROM runs").fetchone())
    assert (config["transients"]["margin"], config["sourcefinder"]["detection_sigma"]) == (2, 6)
    assert (versions["trap-core"], versions["trap-scripted"]) == (trap_core.__version__, "1.0")


class Fragile(ImageCheck):
    name = "fragile"

    def check(self, image):
        return 1 / 0 if image.plane.time == SMALL.start else None


def test_a_check_that_crashes_on_one_image_is_named_and_the_run_goes_on():
    fragile = plugin("fragile", trap_quality_checks=lambda: [Fragile()])
    table = run_scripted([scripted(0), scripted(1)], fragile, settings={"quality.enabled": True}).images()
    assert table["status"].tolist() == ["processed", "unreadable"]
    assert "'fragile' crashed (ZeroDivisionError" in table["reason"][1]


def test_a_failed_step_leaves_nothing_behind():
    from tests.pipeline.test_light_curves import Highest

    class Brittle(Highest):
        def update(self, state, points):
            assert points.flux.max() < 5
            return state

    images = [scripted(0, [(0, 0, 1)]), scripted(1, [(0, 0, 2), (300, 0, 9)])]
    with pytest.raises(PluginError, match="'highest' crashed"):
        run_scripted(images, plugin("brittle", trap_variability_metrics=lambda: [Brittle()]))
    assert [len(rows("export", table)) for table in ("images", "sources", "measurements")] == [1, 1, 1]


def test_a_file_that_vanishes_before_its_forced_fits_is_unreadable(tmp_path, monkeypatch):
    low, high = series([[30]], 60, 60)[0], series([[0]], 60, 60, replace(SMALL, freq=3e9))[0]
    paths, load, seen = on_disk([low, high], tmp_path / "in"), ImageReader.load, set()

    def load_once(self, plane, window=None):
        if plane.url in seen:
            raise UnreadableImage("it is gone")
        seen.add(plane.url)
        return load(self, plane, window)

    monkeypatch.setattr(ImageReader, "load", load_once)
    table = run(paths, settings={"limits.look_ahead_mb": 0.01}).images()
    assert (table["status"].tolist(), table["image_id"].tolist()) == (["processed", "unreadable"], [1, None])


def test_nothing_is_created_for_a_wrong_path():
    with pytest.raises(ConfigError, match="no images at"):
        trap_core.run("nowhere/*.fits")
    assert not Path("trap.db").exists()

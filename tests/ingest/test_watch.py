import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from tests.support.cli import exports, rows, trap
from tests.support.realtime import curves, live, series, trap_in_background, wait_for
from trap_core import Archive, TrapError
from trap_core.ingest import watch

#: No step closes by silence, so a slow machine changes nothing.
COUNTED = {"watch.expected_images": 1, "watch.quiet_seconds": 600, "watch.settle_seconds": 0.05}
QUICK = {"watch.quiet_seconds": 0.3, "watch.settle_seconds": 0.05}


@pytest.fixture(autouse=True)
def inbox():
    Path("in").mkdir()


def copy_slowly(source, pieces=3, pause=0.12):
    data = source.read_bytes()
    with Path("in", source.name).open("wb", buffering=0) as file:
        for piece in range(pieces):
            time.sleep(pause)
            file.write(data[piece * len(data) // pieces : (piece + 1) * len(data) // pieces])


def assert_equals_batch(*paths):
    trap("run", *paths, "--db", "batch.db")
    assert curves() == curves("--db", "batch.db") != []


def test_files_copied_slowly_give_a_batch_runs_exports():
    paths = series(epochs=range(4), bands=2)
    with live(["in"], COUNTED | {"watch.expected_images": 2}) as run:
        for name in ("notes.txt", "a-psf.fits", ".hidden.fits", "core"):
            Path("in", name).write_text("not an image")
        for path in paths:
            copy_slowly(path, pieces=2)
        run.reach(8)
    assert (run.summary.steps, run.summary.unreadable, run.summary.stopped) == (4, 0, False)
    trap("run", "in", "--db", "batch.db")
    assert exports() == exports("--db", "batch.db")


def test_a_noise_map_is_left_out_and_the_sky_under_such_a_name_is_not():
    first, second = series(epochs=range(2))
    with live(["in"], COUNTED) as run:
        fits.writeto("in/a_rms.fits", np.ones_like(fits.getdata(first)), fits.getheader(first))
        shutil.copy(second, "in/low_rms.fits")
        run.reach(1)
    assert (run.summary.processed, run.summary.rejected, run.summary.unreadable) == (1, 0, 0)


def test_a_later_step_waits_for_a_file_that_is_still_being_written():
    paths = series(epochs=range(3))
    with live(["in"], COUNTED) as run:
        Path("in", paths[0].name).touch()
        shutil.copy(paths[2], "in")
        shutil.copy(paths[1], "in")
        copy_slowly(paths[0], pause=0.3)
        run.reach(3)
    assert_equals_batch(*paths)


def test_a_file_made_at_full_size_is_not_read_until_it_is_filled():
    (path,) = series(epochs=[0])
    data = path.read_bytes()
    with live(["in"], COUNTED) as run, Path("in/a.fits").open("wb", buffering=0) as file:
        wait_for(Path("trap.db").exists)
        file.write(data[:30000])
        file.truncate(len(data))
        time.sleep(0.7)
        assert run.reports == 0
        file.write(data[30000:])
        run.reach(1)
    assert_equals_batch(path)


def test_silence_closes_a_step_that_lacks_a_band():
    paths = series(epochs=range(3), bands=2)
    del paths[3]
    for path in paths:
        shutil.copy(path, "in")
    with live(["in"], QUICK | {"watch.expected_images": 2}) as run:
        run.reach(5)
    assert run.summary.steps == 3
    assert_equals_batch(*paths)


def test_a_truncated_file_is_recorded_and_tried_again_when_it_changes():
    (path,) = series(epochs=[0])
    Path("in/a.fits").write_bytes(path.read_bytes()[:20000])
    with live(["in"], QUICK) as run:
        wait_for(lambda: run.reports)
        (row,) = rows("export", "images")
        assert (row["status"], "truncated" in row["reason"]) == ("unreadable", True)
        shutil.copy(path, "in/a.fits")
        run.reach(1)
    assert [row["status"] for row in rows("export", "images")] == ["processed"]
    assert run.summary.unreadable == 0


def test_a_file_whose_beam_is_added_later_is_tried_again():
    (path,) = series("in", epochs=[0])
    whole = path.read_bytes()
    for key in ("BMAJ", "BMIN"):
        fits.delval(path, key)
    with live(["in"], COUNTED) as run:
        run.reach(1)
        assert [row["status"] for row in rows("export", "images")] == ["unreadable"]
        path.write_bytes(whole)
        run.reach(2)
    assert (run.summary.processed, run.summary.unreadable) == (1, 0)


def test_a_link_may_come_before_its_target():
    Path("in/a.fits").symlink_to("../images/t0-b0.fits")
    with live(["in"], COUNTED) as run:
        wait_for(Path("trap.db").exists)
        time.sleep(0.5)
        series(epochs=[0])
        run.reach(1)
    assert run.summary.processed == 1


def test_one_name_that_is_overwritten_is_followed():
    with live(["in/latest.fits"], COUNTED) as run:
        for done, path in enumerate(series(epochs=range(2)), 1):
            shutil.copy(path, "in/latest.fits")
            run.reach(done)
    assert run.summary.processed == 2


@pytest.mark.parametrize("pattern", ["in/*/*.fits", "in/**/*.fits", "in/night*", "in/night [1]"])
def test_folders_may_appear_later(pattern):
    paths = series(epochs=range(2))
    with live([pattern], COUNTED) as run:
        wait_for(Path("trap.db").exists)
        shutil.copytree("images", "staged")
        Path("staged").rename("in/night [1]")
        run.reach(2)
    assert_equals_batch(*paths)


@pytest.mark.parametrize(("pattern", "name"), [("in", "a.image"), ("in/*", "a.image"), ("in", "plain")])
def test_a_casa_image_is_read_when_its_whole_folder_is_quiet(pattern, name):
    casacore = pytest.importorskip("casacore.images")
    pytest.importorskip("trap_casa")
    (path,) = series(epochs=[0])
    casacore.image(str(path)).saveas("made.image")
    with live([pattern], QUICK | {"watch.quiet_seconds": 1}) as run:
        for part in sorted(Path("made.image").rglob("*"), reverse=True):
            target = Path("in", name, *part.parts[1:])
            target.parent.mkdir(parents=True, exist_ok=True)
            if part.is_file():
                shutil.copy(part, target)
                time.sleep(0.05)
        run.reach(1)
    assert run.reports == 1
    assert_equals_batch("made.image")


def test_a_backlog_is_read_in_order_of_time_with_few_headers_kept(monkeypatch):
    monkeypatch.setattr(watch, "_HEADERS_KEPT", 2)
    for number, path in enumerate(paths := series()):
        shutil.copy(path, f"in/{9 - number}.fits")
    with live(["in"], QUICK) as run:
        run.reach(6)
    assert_equals_batch(*paths)


@pytest.mark.parametrize("pattern", ["in", "in/*.fits"])
def test_polling_does_not_look_at_each_handled_file(pattern, monkeypatch):
    (path,) = series(epochs=[0])
    for number in range(300):
        os.link(path, f"in/{number}.fits")
    with live([pattern], QUICK) as run:
        run.reach(300)
        counted, stat, poll = [], os.stat, watch.Watch._poll
        monkeypatch.setattr(os, "stat", lambda *a, **k: counted.append("stat") or stat(*a, **k))
        monkeypatch.setattr(watch.Watch, "_poll", lambda self: counted.append("poll") or poll(self))
        wait_for(lambda: counted.count("poll") > 3)
    assert counted.count("stat") / counted.count("poll") < 40


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_and_the_next_run_finishes_the_open_step(number):
    paths = series(epochs=range(3), bands=2)
    for path in paths[:5]:
        shutil.copy(path, "in")
    options = "--set", "watch.expected_images=2", "--set", "watch.quiet_seconds=600"
    with trap_in_background("run", "in", "--watch", "--set", "jsonl.path=a.jsonl", *options) as process:
        wait_for(lambda: Path("trap.db-wal").exists() and stored() == 4)
        process.send_signal(number)
        assert process.wait(60) == 0
    assert stored() == 4
    shutil.copy(paths[5], "in")
    trap("run", "in")
    assert_equals_batch(*paths)


def stored():
    try:
        with Archive() as archive:
            return len(archive.images())
    except TrapError:
        return 0

from dataclasses import replace
from pathlib import Path
from threading import Event

import pytest

from tests.support.cli import rows, trap
from tests.support.realtime import FIELD, curves, live, observe, registry, series, wait_for
from trap_core.contracts import DroppedFrame, Image, ImageStream
from trap_core.errors import ConfigError, PluginError
from trap_core.ingest import streams
from trap_core.pipeline.run import Request, run_pipeline

PATIENT = {"watch.quiet_seconds": 600}


class Script(ImageStream):
    """Yields frames, calls functions, and then stays silent unless it is to end."""

    def __init__(self, name, items, ends=False):
        self.name, self.items, self.ends, self.played = name, items, ends, Event()

    def frames(self, stop):
        for item in self.items:
            if callable(item):
                item()
            else:
                yield item
        self.played.set()
        stop.wait(0 if self.ends else None)


def band(number, epochs=range(6), **options):
    return Script(f"band {number}", [observe(epoch, number) for epoch in epochs], **options)


def assert_equals_batch(*bands):
    frames = [each for stream in bands for each in stream.items if isinstance(each, Image)]
    run_pipeline(registry({"database.url": "batch.db"}), Request(frames))
    assert curves() == curves("--db", "batch.db")
    assert "backfill" in {row["kind"] for row in curves()}


def test_the_emulator_with_a_cut_and_a_damaged_frame_gives_a_batch_runs_light_curves():
    emulator = pytest.importorskip("trap_aartfaac.emulator")
    paths = series(epochs=range(8), bands=2, field=replace(FIELD, telescope="AARTFAAC"))
    with emulator.Emulator([paths[::2], paths[1::2]], interval=0.02, cut=[1], damage=[5]) as imager:
        settings = {"plugins": ["aartfaac"], "aartfaac.hosts": ["127.0.0.1"], "aartfaac.ports": imager.ports}
        with live(settings=settings | PATIENT | {"aartfaac.reconnect_seconds": 0.1}) as run:
            run.reach(12)
    assert (run.summary.steps, run.summary.processed, run.summary.unreadable, run.summary.alerts) == (6, 12, 4, 2)
    good = [path for path in paths if not path.name.startswith(("t1", "t5"))]
    trap("run", *good, "--plugins", "aartfaac", "--db", "batch.db")
    assert curves() == curves("--db", "batch.db")


def test_a_gap_in_one_band_and_a_band_that_lags_cost_nothing():
    first, second = band(0, [0, 1, 3, 4, 5]), band(1)
    second.items.insert(0, first.played.wait)
    with live(settings=PATIENT, trap_image_streams=[first, second]) as run:
        run.reach(11)
    assert run.summary.steps == 6
    assert_equals_batch(first, second)


def test_a_dead_band_does_not_stall_the_others():
    alive = band(0)
    with live(settings={"watch.quiet_seconds": 0.3}, trap_image_streams=[alive, band(1, [])]) as run:
        run.reach(6)
    assert_equals_batch(alive)


def test_bands_are_not_taken_for_dead_between_frames_that_come_seldom():
    first, second = band(0, range(2)), band(1, range(2))
    first.items.insert(1, lambda: Event().wait(1.2))
    second.items[1:1] = first.played.wait, lambda: Event().wait(0.1)
    with live(settings={"watch.quiet_seconds": 1}, trap_image_streams=[first, second]) as run:
        run.reach(4)
    assert run.summary.steps == 2


def test_a_band_that_comes_back_is_waited_for_again():
    first, second = band(0, range(4)), band(1, [2, 3])
    second.items.insert(0, lambda: wait_for(lambda: len(done) == 2))
    first.items.insert(2, lambda: wait_for(lambda: second.played.is_set()))
    done = []
    with live(settings={"watch.quiet_seconds": 0.8}, progress=done.append, trap_image_streams=[first, second]) as run:
        run.reach(6)
    assert done == [1, 2, 4, 6]


def test_expected_images_gathers_several_planes_from_one_stream():
    cube = Script("cube", [observe(epoch, number) for epoch in range(4) for number in (0, 1)])
    cube.items.insert(1, lambda: Event().wait(0.3))
    with live(settings=PATIENT | {"watch.expected_images": 2}, trap_image_streams=[cube]) as run:
        run.reach(8)
    assert run.summary.steps == 4


def test_a_run_ends_with_its_streams_and_records_bad_frames():
    stream, frame = band(0, ends=True), observe(9)
    timeless = Image(replace(frame.plane, url="x:timeless", time=None), frame.pixels)
    misshapen = Image(replace(frame.plane, url="x:misshapen"), frame.pixels[1:])
    stream.items += [DroppedFrame("x:lost", "it was cut"), timeless, misshapen]
    summary = run_pipeline(registry(trap_image_streams=[stream]), Request())
    assert (summary.processed, summary.stopped) == (6, False)
    assert {row["url"] for row in rows("export", "images") if row["reason"]} == {"x:lost", "x:timeless", "x:misshapen"}


def test_when_the_pipeline_falls_behind_the_oldest_frames_are_dropped_and_recorded():
    stream, is_stalled = band(0, range(30), ends=True), Event()
    stream.items.insert(1, is_stalled.wait)

    def stall(done):
        is_stalled.set()
        stream.played.wait()

    # A frame takes 64 kB, and 16 kB are allowed for its header.
    with live(settings={"watch.buffer_mb": 5 * 80 / 1024}, progress=stall, trap_image_streams=[stream]) as run:
        run.future.result()
    images = rows("export", "images")
    epochs = {int(row["url"].partition(":")[2].split("/")[0]): row["reason"] for row in images}
    assert len(images) == len(epochs) == 30
    assert [epoch for epoch, reason in epochs.items() if not reason] == [0, 25, 26, 27, 28, 29]
    assert all("fell behind" in reason for reason in epochs.values() if reason)


@pytest.mark.parametrize("grace", [60, 0])
def test_a_stop_processes_or_records_every_frame_that_has_come(grace, monkeypatch):
    monkeypatch.setattr(streams, "_GRACE_SECONDS", grace)
    alive = band(0)
    with live(settings=PATIENT, trap_image_streams=[alive, band(1, [])]) as run:
        wait_for(alive.played.is_set)
    assert run.summary.processed + run.summary.unreadable == len(rows("export", "images")) == 6
    assert bool(run.summary.unreadable) == (grace == 0)


def test_a_stream_that_crashes_fails_the_run_after_the_others_are_stored():
    broken = Script("broken", [lambda: 1 / 0])
    with pytest.raises(PluginError, match="broken crashed"):
        run_pipeline(registry(trap_image_streams=[broken, band(0, ends=True)]), Request())
    assert len(rows("export", "images")) == 6


def test_a_remote_executor_is_refused():
    with pytest.raises(ConfigError, match="use --executor threads"):
        run_pipeline(registry({"executor": "processes"}, trap_image_streams=[band(0)]), Request())
    assert not Path("trap.db").exists()

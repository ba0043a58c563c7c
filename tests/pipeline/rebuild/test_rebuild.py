"""What a rebuild reads, keeps and sends."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support import survey
from tests.support.cli import exports, rows, trap
from tests.support.realtime import DEC, FIELD, ONSETS, RA, lines, observe, series
from tests.support.repairs import assert_same_results
from tests.support.servers import DATABASES, new_database
from trap_core import Archive, Repairs
from trap_core.builtin.sourcefinder.finder import GaussianFinder
from trap_core.contracts import Image
from trap_core.ingest.reader import ImageReader
from trap_core.testing import write_fits

JSONL = "--set", "jsonl.path=alerts.jsonl"
STEADY = np.zeros(8)


def calls(monkeypatch, owner, name):
    made, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: made.append(given) or original(*given, **named))
    return made


def source_at(number, *options):
    found = rows("export", "sources", "--cone", RA[number], DEC[number], 0.005, *options)
    return found and (found[0]["source_id"], found[0]["designation"])


def statuses():
    return [row["status"] for row in rows("export", "images")]


@pytest.mark.parametrize("kind", DATABASES)
def test_a_survey_comes_out_as_it_was_and_a_withdrawal_can_be_undone(kind, monkeypatch):
    trap("db", "copy", survey.archive("sqlite"), url := new_database(kind))
    before, searches = exports("--db", url), calls(monkeypatch, GaussianFinder, "find")
    trap("rebuild", "--alert", "--db", url, *JSONL)
    assert exports("--db", url) == before
    # Without its first image, the sources are found in another order.
    trap("images", "withdraw", 1, survey.folder() / "4a.fits", "--db", url)
    assert exports("--db", url)["lightcurves"] != before["lightcurves"]
    trap("images", "restore", survey.folder(), "--alert", "--db", url, *JSONL)
    assert exports("--db", url) == before
    assert searches == lines("alerts.jsonl") == []


def test_pixels_are_read_only_where_they_are_needed(monkeypatch):
    series(onsets=STEADY)
    trap("run", "images", "--set", "sourcefinder.detection_sigma=7")
    trap("monitor", "add", 150.01, 30.01)
    trap("rebuild")
    reads, searches = calls(monkeypatch, ImageReader, "load"), calls(monkeypatch, GaussianFinder, "find")
    trap("rebuild", "--set", "transients.min_points=3", "--set", "quality.max_rms_rise=4")
    assert reads == []
    trap("rebuild", "--set", "quality.rms_max=1e-6")
    assert (statuses(), searches) == (["rejected"] * 6, [])
    trap("rebuild", "--set", "quality.rms_max=1")
    assert (statuses(), searches) == (["processed"] * 6, [])
    assert "6 searched again" in trap("rebuild", "--set", "sourcefinder.detection_sigma=3.5").stderr
    trap("run", "images", "--db", "clean.db", "--set", "sourcefinder.detection_sigma=3.5", "--monitor", listed())
    assert_same_results("trap.db", "clean.db")


def listed():
    Path("list.csv").write_text(trap("monitor", "list").stdout)
    return "list.csv"


def test_a_source_that_is_lost_and_found_again_has_its_id_name_and_verdict():
    paths = series(epochs=range(3))
    trap("run", "images", *JSONL)
    source, (alert,) = source_at(6), lines("alerts.jsonl")
    trap("verdict", source[0], "real")
    assert f"alerts retract {alert['alert_id']}" in trap("images", "withdraw", paths[2], "--reason", "RFI").stderr
    assert (source_at(6), rows("export", "images")[2]["reason"]) == ([], "it was withdrawn (RFI)")
    assert Archive().summary()["processed"] == 2

    series(epochs=[4], onsets=np.array([0, 0, 0, 0, 0, 0, 9, 4]))
    trap("run", "images", *JSONL)
    assert int(source_at(7)[0]) > int(source[0])
    assert Archive().summary()["sources"] == 7
    trap("images", "restore", 3, "--alert", *JSONL)
    assert source_at(6) == source
    assert {row["verdict"] for row in rows("export", "candidates", "--source", source[0])} == {"real"}
    assert len(lines("alerts.jsonl")) == 2


@pytest.mark.parametrize(("retract", "calm", "expected"), [(False, 0, 1), (True, 0, 2), (False, 8, 2)])
def test_an_event_that_shows_again_after_a_withdrawal_has_one_alert(retract, calm, expected):
    paths = series(epochs=range(3))
    trap("run", "images", *JSONL)
    trap("images", "withdraw", paths[2])
    if retract:
        trap("alerts", "retract", lines("alerts.jsonl")[0]["alert_id"], *JSONL)
    series(epochs=range(3, 4 + calm), onsets=np.array([0, 0, 0, 0, 0, 0, 3 + calm, 99]))
    trap("run", "images", *JSONL)
    trap("rebuild", "--alert", *JSONL)
    assert sum(not each["retraction"] for each in lines("alerts.jsonl")) == expected


def test_only_what_was_never_sent_is_sent_and_only_on_request():
    series()
    trap("run", "images/t0-b0.fits", "images/t1-b0.fits", "images/t2-b0.fits", *JSONL)
    trap("run", "images", "--set", "alerts.kinds=[]", *JSONL)
    assert "for 1 event" in trap("rebuild", "--set", "alerts.kinds=['likely']", *JSONL).stderr
    assert len(lines("alerts.jsonl")) == 1
    for _ in range(2):
        trap("rebuild", "--alert", *JSONL)
    assert [str(each["source_id"]) for each in lines("alerts.jsonl")] == [source_at(6)[0], source_at(7)[0]]


def test_a_waiting_alert_whose_event_is_gone_is_held_back():
    paths = series(epochs=range(3))
    trap("run", "images", "--set", "jsonl.path=absent/alerts.jsonl", "--set", "alerts.flush_seconds=0")
    trap("images", "withdraw", paths[2])
    assert [row["status"] for row in rows("alerts", "list") if row["sink"] == "jsonl"] == ["held"]


def test_without_any_pixels_nothing_that_was_measured_is_lost():
    trap_core.run([observe(epoch) for epoch in range(6)], settings={"transients.compare_pixels": False})
    before, repairs = exports(), Repairs()
    repairs.withdraw([3, 4, 5, 6])
    assert len(Archive().sources()) == 6
    repairs.restore([3, 4, 5, 6])
    assert exports() == before
    assert (
        "could not be applied to 6 images"
        in trap("rebuild", "--set", "sourcefinder.detection_sigma=5", status=3).stderr
    )
    assert exports() == before


def test_an_image_that_was_made_again_replaces_its_copy_in_the_store():
    paths = series(onsets=STEADY)
    trap("run", "images", "--set", "pixels.url=pixels")
    better = observe(1, onsets=ONSETS * 0 + np.arange(8) // 7 * 9)
    write_fits(better, paths[1])
    assert "`trap-pipeline rebuild`" in trap("run", "images", status=3).stderr
    assert "1 searched again" in trap("rebuild").stderr
    trap("run", "images")
    trap("run", "images", "--db", "clean.db", "--set", "sourcefinder.detection_sigma=4")
    shutil.rmtree("images")
    assert np.array_equal(Archive().pixels(2).pixels, better.pixels)
    trap("rebuild", "--set", "sourcefinder.detection_sigma=4")
    assert_same_results("trap.db", "clean.db")


def test_a_file_that_is_damaged_or_holds_a_later_image_keeps_its_measurements():
    paths = series(epochs=range(3), onsets=STEADY)
    trap("run", "images")
    before = exports()["lightcurves"]
    paths[0].write_bytes(paths[0].read_bytes()[:4000])
    write_fits(observe(9), paths[1])
    assert "stored measurements are kept" in trap("rebuild", status=3).stderr
    assert exports()["lightcurves"] == before


def test_supplied_header_values_hold_until_others_are_given():
    paths = series(epochs=range(3), onsets=STEADY)
    image = observe(1, onsets=STEADY)
    write_fits(Image(replace(image.plane, beam=None), image.pixels), paths[1])
    trap("run", paths[0], paths[2])
    trap("run", paths[1], "--set", "image.beam_major=45", "--set", "image.time=2030-01-01")
    trap("rebuild", "--set", "sourcefinder.detection_sigma=7")
    assert [(row["time"][:4], float(row["beam_major"])) for row in rows("export", "images")][2] == ("2030", 45)
    Path("trap.toml").write_text('[[image.match]]\nglob = "t1-*"\ntime = "2020-01-01"\n')
    trap("rebuild")
    first = rows("export", "images")[0]
    assert (first["time"][:4], float(first["beam_major"])) == ("2020", 45)


def test_a_corrected_copy_takes_over_and_goes_with_its_image():
    Path("in").mkdir()
    for epoch in range(2):
        write_fits(observe(epoch), Path(f"in/t{epoch}-image.fits"))
    trap("run", "in")
    for epoch in range(2):
        write_fits(
            Image((image := observe(epoch)).plane, image.pixels * np.float32(1.2)), Path(f"in/t{epoch}-image-pb.fits")
        )
    trap("run", "in", status=3)
    trap("rebuild")
    trap("run", "in", "--db", "clean.db")
    assert exports()["images"] == exports("--db", "clean.db")["images"]
    trap("images", "withdraw", "in/t0-image-pb.fits")
    trap("run", "in")
    assert statuses() == ["withdrawn", "rejected", "processed", "rejected"]


def test_an_image_that_the_series_rejected_is_taken_without_its_file():
    images = [
        observe(epoch, onsets=STEADY, field=replace(FIELD, rms=FIELD.rms * (1 + 4 * (epoch == 5))))
        for epoch in range(6)
    ]
    trap_core.run(images)
    assert statuses()[5] == "rejected"
    trap("rebuild", "--set", "quality.max_rms_rise=0")
    assert statuses()[5] == "processed"
    assert len(rows("export", "lightcurves")) == 48


def test_wrong_requests_change_nothing():
    series(epochs=range(2))
    assert "no archive" in trap("rebuild", status=1).stderr
    trap("run", "images")
    before, other = exports(), ("--set", "transients.margin=1")
    assert "no dataset 'x'" in trap("rebuild", "--dataset", "x", status=2).stderr
    for name in ("9", "image", "", "9" * 30):
        assert "no image" in trap("images", "withdraw", 1, name, status=2).stderr
    assert "not withdrawn" in trap("images", "restore", 1).stderr
    for command in (["run", "images"], ["images", "withdraw", 1]):
        assert "`trap-pipeline rebuild`" in trap(*command, *other, status=2).stderr
    assert exports() == before

"""Which file is the sky, and files that change, through whole runs."""

import json
import os
import shutil
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

import trap_core
from tests.support.cli import trap
from tests.support.images import reader
from trap_core import Archive
from trap_core.contracts import Image, Window
from trap_core.ingest.inputs import expand
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.scan import Scan
from trap_core.ingest.selection import select
from trap_core.testing import Simulator, write_fits

FIELD = Simulator(size=128)
STEADY = FIELD.grid.to_sky(np.array([25.0, 100, 25, 100]), np.array([25.0, 25, 100, 100]))
SOURCES = FIELD.sources(*STEADY, 0.1)
GAIN = np.exp(-3 * ((np.indices((128, 128)) / 128 - 0.5) ** 2).sum(axis=0))


def noise(seed):
    return FIELD.rms * FIELD.noise(np.random.default_rng(seed))


def sky(seed=0, target=0):
    return SOURCES + noise(seed) + FIELD.sources(150, 30, target)


def write(name, pixels, epoch=0, **header):
    return write_fits(FIELD.image(pixels, epoch), Path(name), header)


def run(images=".", **options):
    summary = trap_core.run(images, **options)
    return summary.processed, summary.rejected, summary.unreadable, summary.left_out


def used():
    return sorted(Path(row["url"]).name for row in Archive("trap.db").images() if row["status"] == "processed")


def chosen():
    images = reader()
    (step,) = Scan(expand(["."], images).paths, images, None)
    return select(step.items, images)


def target_curve():
    rows = Archive("trap.db").lightcurves()
    return [row["peak_flux"] for row in rows if np.hypot(row["ra"] - 150, row["dec"] - 30) < 0.005]


@pytest.mark.parametrize("names", ["abc", "bca", "cab", "cba"])
def test_the_pixels_decide_whatever_the_names(names):
    made = [sky(), noise(0), np.sqrt(ndimage.uniform_filter(noise(0) ** 2, 50))]
    for name, pixels in zip(names, made, strict=True):
        write(f"{name}.fits", pixels)
    result = chosen()
    assert [Path(plane.url).stem for plane in result.wanted] == [names[0]]
    reasons = {Path(plane.url).stem: reason for plane, reason in result.left_out}
    assert "a residual" in reasons[names[1]]
    assert "a noise map" in reasons[names[2]]


def test_what_is_left_out_is_counted_in_every_run_and_inspect_says_why():
    write("sky.fits", sky())
    write("sky-dirty.fits", sky())
    write("a.fits", noise(0))
    write("b.fits", SOURCES, BUNIT="JY/PIXEL")
    assert [run(), run()] == [(1, 0, 0, 3), (0, 0, 0, 3)]
    said = trap("inspect", ".", "--json")
    assert [Path(plane["url"]).name for plane in json.loads(said.stdout)] == ["sky.fits"]
    for reason in ("'dirty' in its name", "a residual", "JY/PIXEL"):
        assert reason in said.stderr


@pytest.mark.parametrize("renamed", [False, True])
def test_real_spectral_terms_never_displace_the_sky(renamed, samples):
    paths = sorted((samples / "vlass").glob("*.se.*"))
    assert len(paths) == 4
    for number, path in enumerate(paths):
        Path(f"{number}.fits" if renamed else path.name).symlink_to(path)
    result = chosen()
    assert [Path(each.url).resolve() for each in result.wanted] == [
        path.resolve() for path in paths if ".tt0." in path.name
    ]
    assert len(result.failures) == 3 * renamed


def test_a_lone_noise_map_is_rejected():
    write("sky.fits", np.sqrt(ndimage.uniform_filter(noise(0) ** 2, 50)))
    assert run() == (0, 1, 0, 0)


@pytest.mark.parametrize("name", ["cal-model.fits", "m31.residual.fits", "deep_psf.fits", "low_rms.fits"])
def test_the_sky_is_not_lost_to_its_name(name):
    write(name, sky())
    assert [path.name for path in expand(["."], reader()).paths] == [name]
    write(name, noise(0))
    assert expand(["."], reader()).paths == []


@pytest.mark.parametrize(("plain", "corrected"), [("a", "b"), ("b", "a"), ("t-image", "t-image-pb")])
def test_of_copies_the_corrected_one_is_used_unless_it_is_blank(plain, corrected):
    write(f"{plain}.fits", sky() * GAIN)
    write(f"{corrected}.fits", sky())
    result = chosen()
    assert [Path(each.url).stem for each in (*result.wanted, result.copies[0].plane)] == [corrected, plain]
    write(f"{corrected}.fits", sky() * np.nan)
    assert [Path(each.url).stem for each in chosen().wanted] == [plain]


def test_of_two_cut_outs_about_one_place_the_larger_is_used():
    write_fits(FIELD.image(sky()).cut(Window(32, 96, 32, 96)), Path("a.fits"))
    write("b.fits", sky())
    assert [Path(each.url).name for each in chosen().wanted] == ["b.fits"]


def test_a_noisier_twin_does_not_displace_the_restored_image():
    write("a.fits", sky() + 3 * noise(1))
    write("b.fits", sky())
    result = chosen()
    assert [Path(each.url).name for each in (*result.wanted, *result.failures)] == ["b.fits", "a.fits"]


def test_scans_that_share_a_time_are_named_and_none_counts_twice_once_it_has_its_own(caplog):
    for n in range(3):
        write(f"{n}.fits", sky(n))
    assert [run(), run()] == [(1, 0, 2, 0), (0, 0, 2, 0)]
    assert "image.time" in caplog.text
    times = [{"glob": f"{n}.fits", "time": f"2024-01-01T00:{n}5:00"} for n in range(3)]
    assert run(settings={"image.match": times}) == (2, 0, 1, 0)
    assert "0.fits: it was processed with another time" in caplog.text
    assert used() == ["0.fits", "1.fits", "2.fits"]


@pytest.mark.parametrize("first", [".", "all.fits", "slice1.fits"])
def test_a_track_and_its_slices_are_in_separate_light_curves(first):
    write("all.fits", SOURCES + sum(map(noise, range(3))) / 3, DURATION=3 * 3600)
    for n in range(3):
        write(f"slice{n}.fits", sky(n), n, DURATION=3600)
    run(first)
    run()
    assert len(used()) == 4
    bands = {Path(row["url"]).stem: row["band_id"] for row in Archive("trap.db").images()}
    assert bands["slice0"] == bands["slice1"] == bands["slice2"] != bands["all"]


def test_a_corrected_copy_that_comes_late_is_named_and_makes_no_variable(caplog):
    for n in range(3):
        write(f"t{n}-image.fits", sky(n) * GAIN, n)
        if n == 0:
            run()
        write(f"t{n}-image-pb.fits", sky(n), n)
    assert run() == (2, 2, 1, 0)
    assert "t0-image-pb.fits: it is the corrected copy" in caplog.text
    assert "rebuild" in caplog.text
    assert len(Archive("trap.db").candidates()) == 0
    assert len({row["band_id"] for row in Archive("trap.db").images() if row["status"] == "processed"}) == 2


def test_a_file_that_was_read_half_written_is_named_when_it_is_whole(caplog):
    write("a.fits", np.where(np.arange(128)[:, None] < 80, sky(), 0))
    run()
    write("a.fits", sky())
    assert run() == (0, 0, 1, 0)
    assert "a.fits: it has changed since it was processed" in caplog.text


def test_a_file_that_was_empty_is_used_once_it_is_filled():
    write("a.fits", np.zeros((128, 128)))
    assert run() == (0, 1, 0, 0)
    write("a.fits", sky())
    assert run() == (1, 0, 0, 0)


@pytest.mark.parametrize(
    ("key", "value"), [("BMAJ", 0.02), ("CRVAL2", 30.001), ("CRVAL3", 1.5e9), ("DATE-OBS", "2024-02-02T02:02:02")]
)
def test_a_header_that_was_corrected_is_named(key, value, caplog):
    write("a.fits", sky())
    run()
    fits.setval("a.fits", key, value=value)
    assert run() == (0, 0, 1, 0)
    assert "rebuild" in caplog.text
    trap("rebuild")
    assert (run(), used()) == ((0, 0, 0, 0), ["a.fits"])


def test_a_corrected_copy_is_known_under_any_name_when_it_comes_late():
    write("a.fits", sky() * GAIN)
    run()
    write("b.fits", sky())
    assert run() == (0, 0, 1, 0)
    trap("rebuild")
    assert (run(), used()) == ((0, 0, 0, 0), ["b.fits"])


def test_a_file_that_is_touched_copied_or_moved_is_the_same_image():
    write("a.fits", sky())
    run()
    os.utime("a.fits", (0, 0))
    shutil.copy("a.fits", "b.fits")
    assert trap_core.run(".").skipped == 2


@pytest.mark.parametrize("store", [None, "pixels"])
def test_looking_back_never_takes_the_new_pixels_of_a_rewritten_path(store):
    for n in range(3):
        write("latest.fits", sky(n, 0.04 * (n == 2)), **{"DATE-OBS": None})
        run("latest.fits", settings={"image.time": FIELD.start + timedelta(days=n), "pixels.url": store})
    assert target_curve() == pytest.approx([0, 0, 0.04] if store else [0.04], abs=0.004)


def test_overlapping_cut_outs_give_one_point_for_each_source():
    for n in range(2):
        whole = FIELD.image(sky(n, 0.05), n)
        for name, window in (("left", Window(0, 90, 0, 128)), ("right", Window(38, 128, 0, 128))):
            write_fits(whole.cut(window), Path(f"{name}{n}.fits"))
    assert run() == (4, 0, 0, 0)
    assert target_curve() == pytest.approx([0.05, 0.05], abs=0.004)


@pytest.mark.parametrize(
    ("header", "before", "after"),
    [
        ({}, {"quality.rms_max": 1e-4}, {"quality.rms_max": 1}),
        ({"BMAJ": 0.001, "BMIN": 0.001}, {}, {"image.beam_major": 50, "image.beam_minor": 40}),
    ],
)
def test_a_rejected_image_is_tried_again_only_under_other_settings(header, before, after):
    write("a.fits", sky(), **header)
    assert [run(settings=before), run(settings=before)] == [(0, 1, 0, 0), (0, 0, 0, 0)]
    assert [run(settings=after, allow_changes=True), run(settings=after)] == [(1, 0, 0, 0), (0, 0, 0, 0)]


def test_images_in_memory_may_share_an_address():
    planes = [replace(FIELD.image(sky()).plane, url="mine", freq=freq) for freq in (1e9, 2e9)]
    assert run([Image(plane, sky(n).astype(np.float32)) for n, plane in enumerate(planes)])[0] == 2


def test_no_pixels_are_read_to_scan_a_folder_whose_headers_differ_nor_to_run_it_again(monkeypatch):
    for n in range(2):
        for freq in (1e9, 2e9):
            write(f"t{n}-{freq:.0f}-image.fits", sky(n), n, CRVAL3=freq)
            write(f"t{n}-{freq:.0f}-residual.fits", noise(n), n, CRVAL3=freq)
    run()
    monkeypatch.setattr(ImageReader, "load", lambda *_: pytest.fail("pixels were read"))
    images = reader()
    steps = Scan(expand(["."], images).paths, images, None)
    assert [len(select(step.items, images).wanted) for step in steps] == [2, 2]
    assert trap_core.run(".").skipped == 4

import os
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from casacore import images, tables
from trap_casa import read_subtable
from trap_casa.accessor import CasaAccessor

from trap_core import checks, sky
from trap_core.contracts import Beam, Limits, Measurements, Window
from trap_core.errors import UnreadableImage

ACCESSOR = CasaAccessor()
DATA = np.random.default_rng(0).normal(size=(3, 2, 20, 30)).astype(np.float32)


def beam_record(major):
    values = {"major": (major, "arcmin"), "minor": (20.0, "arcsec"), "positionangle": (0.5, "rad")}
    return {key: {"value": value, "unit": unit} for key, (value, unit) in values.items()}


def write(name="a.image", mask=None, edit=None):
    """An image that casacore writes, with three channels and two polarisations."""
    image = images.image("new.image", shape=DATA.shape, maskname="" if mask is None else "mask0")
    image.putdata(DATA)
    if mask is not None:
        image.putmask(mask)
    del image
    with tables.table("new.image", readonly=False, ack=False) as table:
        coords = table.getkeyword("coords")
        coords["direction0"].update(crval=np.array([9000.0, 1800.0]), latpole=30.0)
        coords["stokes1"]["stokes"] = ["I", "V"]
        coords["obsdate"] = {"type": "epoch", "refer": "TAI", "m0": {"value": 60000.5, "unit": "d"}}
        keywords = {"coords": coords, "units": "Jy/beam", "imageinfo": {"restoringbeam": beam_record(1.0)}}
        if edit:
            edit(keywords)
        for key, value in keywords.items():
            table.putkeyword(key, value)
    return Path("new.image").rename(name).absolute()


def planes(path):
    return ACCESSOR.planes(path, Limits())


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.stat().st_ctime_ns) for path in [folder, *folder.rglob("*")]}


@pytest.mark.parametrize(
    ("name", "start", "freq", "width", "beam"),
    [
        ("ami/ami-la.image", "2013-04-29 18:45:42", 15.756e9, 5.246e9, (40.0, 24.7, 20.6)),
        ("ami/SWIFT_554620-130504.image", "2013-05-04 18:59:20", 16.880e9, 2.248e9, (61.5, 23.7, 13.5)),
        ("lofar/L55596.img.restored.corr", "2012-04-06 04:24:11", 115.918e6, 1.941e6, (211.0, 148.1, 63.6)),
        ("kat7/kat7.image", "2011-12-16 04:35:08", 1.8265e9, 0.2348e9, (120, 120, 0)),
    ],
)
def test_real_images(samples, name, start, freq, width, beam):
    (plane,) = planes(samples / name)
    assert abs(plane.time - datetime.fromisoformat(start).replace(tzinfo=UTC)).total_seconds() <= 0.5
    assert (plane.freq, plane.bandwidth) == pytest.approx((freq, width), rel=2e-4)
    assert astuple(plane.beam) == pytest.approx(beam, abs=0.051)
    assert (plane.stokes, plane.unit, plane.warnings) == ("I", "Jy/beam", ())


def test_one_image_in_two_formats(samples):
    from trap_core.builtin.fits import FitsAccessor

    (ours,) = planes(samples / "ami/SWIFT_554620-130504.image")
    (other,) = FitsAccessor().planes(samples / "ami/SWIFT_554620-130504.fits", Limits())
    assert replace(ours, url=other.url, grid=other.grid, beam=other.beam, unit=other.unit) == other
    assert sky.separation(*ours.grid.to_sky(3, 500), *other.grid.to_sky(3, 500)) < 1e-9
    np.testing.assert_array_equal(ACCESSOR.pixels(ours), FitsAccessor().pixels(other))


def test_subtables(samples):
    (plane,) = planes(samples / "lofar/L55596.img.restored.corr")
    columns = read_subtable(plane, "LOFAR_ANTENNA", ["NAME", "ABSENT"])
    assert list(columns) == ["NAME"]
    assert columns["NAME"][0].startswith("CS")
    assert read_subtable(plane, "ABSENT", ["NAME"]) is None
    assert read_subtable(replace(plane, url="/elsewhere/a.fits"), "LOFAR_ANTENNA", ["NAME"]) is None


@pytest.mark.parametrize(("system", "frame"), [("J2000", "fk5"), ("B1950", "fk4"), ("GALACTIC", "galactic")])
def test_a_cube_agrees_with_casacore(system, frame):
    def edit(keywords):
        rotation = np.array([[0.8, 0.6], [-0.6, 0.8]])
        keywords["coords"]["direction0"].update(system=system, conversionSystem=system, pc=rotation)

    path = write(edit=edit)
    found, image = planes(path), images.image(str(path))
    assert [plane.stokes for plane in found] == ["I", "V"] * 3
    for plane in found:
        freq, _, latitude, longitude = image.toworld((plane.index // 2, 0, 2, 25))
        expected = SkyCoord(longitude, latitude, unit="arcmin", frame=frame).icrs
        assert sky.separation(*plane.grid.to_sky(25, 2), expected.ra.deg, expected.dec.deg) * 3600 < 0.005
        assert plane.freq == pytest.approx(freq, abs=1e-3)
        assert plane.time == datetime(2023, 2, 25, 11, 59, 23, tzinfo=UTC)


def test_masks_and_windows_in_threads():
    mask = DATA > 1
    found = planes(write(mask=mask))
    expected = np.where(mask, np.nan, DATA).reshape(6, 20, 30)
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(ACCESSOR.pixels, found)), expected)
    np.testing.assert_array_equal(ACCESSOR.pixels(found[3], Window(4, 9, 2, 5)), expected[3, 2:5, 4:9])


def test_each_plane_has_its_beam_and_its_tabulated_frequency():
    def edit(keywords):
        beams = {f"*{number}": beam_record(1.0 + number) for number in range(6)}
        keywords["imageinfo"] = {"perplanebeams": {"nChannels": 3, "nStokes": 2, **beams}}
        spectral = keywords["coords"]["spectral2"]
        del spectral["wcs"]
        spectral["tabular"] = {
            **{"crval": np.array([1e9]), "crpix": np.zeros(1), "cdelt": np.array([1e8]), "pc": np.ones((1, 1))},
            **{"axes": ["Frequency"], "units": ["Hz"], "pixelvalues": np.arange(3.0)},
            "worldvalues": np.array([1e9, 1.01e9, 1.2e9]),
        }

    found = planes(write(edit=edit))
    assert [plane.freq for plane in found[::2]] == [1e9, 1.01e9, 1.2e9]
    assert found[2].bandwidth == 1e7
    assert [round(plane.beam.major / 60) for plane in found] == [1, 4, 2, 5, 3, 6]
    assert astuple(found[0].beam) == pytest.approx(astuple(Beam(60, 20, np.degrees(0.5))))


def test_stale_keywords_from_a_fits_import_do_not_count():
    stale = {"date-obs": "1999-01-01", "CROTA2": 40.0, "OBSID": 7}
    clean, plane = (
        planes(write())[0],
        planes(write("b.image", edit=lambda keywords: keywords.update(miscinfo=stale)))[0],
    )
    assert replace(plane, url=clean.url) == clean
    assert plane.header["OBSID"] == 7


@pytest.mark.parametrize("keep_locks", [True, False])
def test_nothing_is_written_whatever_the_name(keep_locks):
    path = write("é [1] $HOME ~.image", mask=DATA > 1)
    for lock in () if keep_locks else list(path.rglob("table.lock")):
        lock.unlink()
    before = snapshot(path)
    assert ACCESSOR.decline(path) is None
    assert np.nanmax(ACCESSOR.pixels(planes(path)[0])) == DATA[0, 0][DATA[0, 0] <= 1].max()
    assert snapshot(path) == before


def test_limits():
    path = write()
    for limits, setting in ((Limits(pixels=599), "limits.pixels"), (Limits(planes=5), "limits.planes")):
        with pytest.raises(UnreadableImage, match=setting):
            ACCESSOR.planes(path, limits)


def test_other_tables_are_declined():
    tables.default_ms("a.ms").close()
    assert ACCESSOR.decline(Path("a.ms")) == "it is a Measurement Set table, not an image"


@pytest.mark.parametrize(("name", "cause"), [("table.dat", "damaged"), ("table.f0_TSM0", "truncated")])
def test_truncation(name, cause):
    path = write()
    os.truncate(path / name, 1000)
    with pytest.raises(UnreadableImage, match=cause):
        planes(path)


def test_damaged_tables_end_in_a_result_or_a_clear_error():
    original, rng, outcomes = write(), random.Random(1), set()
    for number in range(int(os.environ.get("TRAP_FUZZ_ROUNDS", 60))):
        path = shutil.copytree(original, Path(f"{number}.image").absolute())
        file = path / rng.choice(["table.dat", "table.dat", "table.f0", "table.lock"])
        content = bytearray(file.read_bytes())
        for _ in range(rng.randint(1, 3)):
            content[rng.randrange(len(content))] = rng.randrange(256)
        file.write_bytes(content)
        try:
            outcomes.add(ACCESSOR.pixels(planes(path)[0]).shape)
        except UnreadableImage:
            outcomes.add("refused")
    assert {(20, 30), "refused"} <= outcomes


@pytest.mark.parametrize(("channels", "stokes", "expected"), [(3, 1, [1, 1, 2, 2, 3, 3]), (1, 2, [1, 2, 1, 2, 1, 2])])
def test_a_set_of_beams_along_one_axis_holds_along_the_other(channels, stokes, expected):
    beams = {f"*{number}": beam_record(number + 1.0) for number in range(channels * stokes)}
    info = {"perplanebeams": {"nChannels": channels, "nStokes": stokes, **beams}}
    found = planes(write(edit=lambda keywords: keywords.update(imageinfo=info)))
    assert [round(plane.beam.major / 60) for plane in found] == expected


@pytest.mark.parametrize(("initial", "flagged"), [(False, [True, False]), (True, [False, True])])
def test_the_primary_beam_lies_about_the_pointing_once_that_is_set(initial, flagged):
    pointing = {"value": np.radians([150.0, 31.0]), "initial": initial}
    plane = planes(write(edit=lambda keywords: keywords["coords"].update(pointingcenter=pointing)))[0]
    places = Measurements.of(2, ra=150.0, dec=np.array([30.0, 31.0]))
    assert list(checks.beyond_primary_beam(plane, places, fwhm_at_1ghz=1, min_response=0.5) > 0) == flagged

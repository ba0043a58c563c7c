import os
from dataclasses import astuple, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from tests.support.images import axis, noise, reader, write
from trap_core import hookimpl
from trap_core.builtin.fits import FitsAccessor
from trap_core.contracts import Image, Telescope, Window
from trap_core.errors import UnreadableImage
from trap_core.registry.discovery import Installed

NO_BEAM = dict.fromkeys(("BMAJ", "BMIN", "BPA"))


class Dish(Telescope):
    name = "dish"

    def recognises(self, plane):
        return plane.telescope == "DISH"

    def describe(self, plane):
        return plane.with_values("dish", duration=10.0, bandwidth=5e6)


class Text(FitsAccessor):
    name = "text"

    def decline(self, path):
        return None if path.suffix == ".text" else "it is no text image"

    def planes(self, path, limits):
        raise ZeroDivisionError("oops")


def plugin(name, hook, provider, offer, loads=None):
    def load():
        if loads is not None:
            loads.append(name)
        if provider is None:
            raise ImportError("no libfoo")
        return type("Plugin", (), {hook: staticmethod(hookimpl(lambda: [provider]))})

    return Installed(name, f"trap-{name}", "1", load, (offer,))


DISH = plugin("dish", "trap_telescopes", Dish(), "telescope.DISH")


def load(changes=None, data=None):
    images = reader()
    return images.load(*images.planes(write(changes=changes, data=data)))


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        *((unit, 1) for unit in ("JY/BEAM", "Jy/beam", "Jy beam-1", "beam-1 Jy", "Jy.beam**-1", "Jy / beam", "JY/BM")),
        *((unit, 1e-3) for unit in ("mJy/beam", "MJY/BEAM", "mJy beam^{-1}")),
        ("uJy/beam", 1e-6),
        ("microJy/beam", 1e-6),
    ],
)
def test_units_become_jy_per_beam(unit, scale):
    image = load({"BUNIT": unit})
    np.testing.assert_allclose(image.pixels, noise() * scale, rtol=1e-6)
    assert image.plane.warnings == ()
    np.testing.assert_array_equal(reader().adopt(image).pixels, image.pixels)


@pytest.mark.parametrize("unit", [None, "Jy"])
def test_an_assumed_unit_is_mentioned(unit):
    image = load({"BUNIT": unit})
    np.testing.assert_array_equal(image.pixels, noise())
    assert "Jy/beam" in image.plane.warnings[0]


@pytest.mark.parametrize("unit", ["K", "Jy/pixel", "JY/PIXEL", "MJy/sr", "MJy/beam", "Jy/beam.km/s"])
def test_other_units_are_refused_by_name_but_can_be_inspected(unit):
    images = reader()
    (plane,) = images.planes(write(changes={"BUNIT": unit}))
    with pytest.raises(UnreadableImage, match=f"in {unit}, not Jy/beam"):
        images.load(plane)


@pytest.mark.parametrize("fill", [np.nan, np.inf, 0.0, 1e-8])
def test_borders_and_holes_are_blank(fill):
    blank = np.zeros((30, 40), bool)
    blank[:5], blank[15:22, 20:28] = True, True
    data = np.where(blank, np.float32(fill) * np.sign(noise()), noise())
    np.testing.assert_array_equal(np.isnan(load(data=data).pixels), blank)


def test_a_plane_of_nothing_but_dust_is_blank_and_a_very_deep_one_is_not():
    assert np.isnan(load(data=noise() * 1e-12).pixels).all()
    assert np.isfinite(load(data=noise() * 1e-8).pixels).all()


def test_the_corners_of_an_all_sky_image_are_blank():
    images = reader()
    (plane,) = images.planes(write(changes={"CDELT1": -3.5, "CDELT2": 3.5}))
    y, x = np.indices((30, 40))
    beyond = np.radians(3.5) * np.hypot(x - 19.5, y - 14.5) > 1
    np.testing.assert_array_equal(np.isnan(images.load(plane).pixels), beyond)
    np.testing.assert_array_equal(np.isnan(images.load(plane, Window(0, 13, 2, 9)).pixels), beyond[2:9, :13])


def test_a_window_is_clipped_and_keeps_positions():
    images = reader()
    (plane,) = images.planes(write())
    image = images.load(plane, Window(35, 50, -4, 6))
    np.testing.assert_array_equal(image.pixels, noise()[:6, 35:])
    assert image.plane.grid.to_sky(0, 0) == plane.grid.to_sky(35, 0)
    with pytest.raises(UnreadableImage, match="outside"):
        images.load(plane, Window(40, 50, 0, 5))


def test_no_frequency_is_a_warning_until_it_is_supplied():
    path = write(changes=axis(3, None, None))
    (plane,) = reader().planes(path)
    assert plane.freq is None
    assert "image.freq" in plane.warnings[0]
    assert reader({"image.freq": 1e8}).planes(path)[0].warnings == ()


def test_the_user_wins_over_the_telescope_and_the_telescope_over_the_file():
    settings = {"plugins": ["dish"], "image": {"telescope": "DISH", "duration": 99, "time": "2001-02-03T04:05:06"}}
    (plane,) = reader(settings, [DISH]).planes(write())
    assert (plane.duration, plane.bandwidth, plane.freq) == (99, 5e6, 1.4e9)
    assert (plane.time, plane.time_is_coarse) == (datetime(2001, 2, 3, 4, 5, 6, tzinfo=UTC), True)
    assert [plane.origins[key] for key in ("duration", "bandwidth", "freq")] == ["[image]", "dish", "axis 3 (FREQ)"]


def test_an_installed_telescope_changes_nothing_until_named():
    images = reader(extra=[DISH])
    (plane,) = images.planes(write(changes={"TELESCOP": "dish"}))
    assert (plane.duration, images.telescope_of(plane), images.unnamed_plugin_for(plane)) == (None, None, "dish")
    assert images.unnamed_plugin_for(replace(plane, telescope="VLA")) is None
    assert reader({"plugins": ["dish"]}, [DISH]).unnamed_plugin_for(plane) is None


@pytest.mark.parametrize(
    ("glob", "taken"),
    [
        ("a*.fits", {"a1.fits", "x[1]/a2.fits", "x[1]/deep/a3.fits"}),
        ("x[1]/*.fits", {"x[1]/a2.fits"}),
        ("x[1]/", {"x[1]/a2.fits", "x[1]/deep/a3.fits"}),
        ("./**/a[23].fits", {"x[1]/a2.fits", "x[1]/deep/a3.fits"}),
    ],
)
def test_values_per_glob(glob, taken):
    images = reader({"image": {"freq": 1e8, "match": [{"glob": "*", "freq": 2e8}, {"glob": glob, "freq": 3e8}]}})
    for name in ("a1.fits", "b.fits", "x[1]/a2.fits", "x[1]/deep/a3.fits"):
        (plane,) = images.planes(write(name))
        assert plane.freq == (3e8 if name in taken else 2e8)
        assert plane.origins["freq"].startswith("[[image.match]] ")


@pytest.mark.parametrize(
    ("changes", "supplied", "expected"),
    [
        (NO_BEAM, {"beam_major": 20}, (20, 20, 0)),
        (NO_BEAM, {"beam_major": 20, "beam_minor": 10, "beam_angle": 5}, (20, 10, 5)),
        (NO_BEAM, {"beam_minor": 10}, None),
        ({}, {"beam_angle": 5}, (36, 18, 5)),
        ({}, {"beam_major": 50}, (50, 18, 30)),
        ({}, {"beam_major": 50, "beam_minor": 40}, (50, 40, 30)),
    ],
)
def test_a_supplied_beam(changes, supplied, expected):
    (plane,) = reader({"image": supplied}).planes(write(changes=changes))
    assert (plane.beam and astuple(plane.beam)) == expected


def test_a_frame_is_treated_as_a_file_and_left_unchanged():
    plane = replace(load().plane, url="tcp://imager/7", unit="mJy/beam")
    pixels = noise().astype(">f4")
    image = reader({"image.duration": 1}).adopt(Image(plane, pixels))
    np.testing.assert_allclose(image.pixels, noise() / 1000, rtol=1e-6)
    np.testing.assert_array_equal(pixels, noise())
    assert (image.pixels.dtype, image.plane.duration) == (np.float32, 1)


def test_format_plugins_load_on_demand_and_a_broken_one_harms_nothing():
    loads = []
    plugins = [
        plugin(name, "trap_accessors", provider, f"accessor.{name}", loads)
        for name, provider in (("broken", None), ("clash", FitsAccessor()), ("text", Text()))
    ]
    images = reader(extra=plugins)
    assert images.planes(write())
    assert loads == []
    for name in ("a.text", "a.other"):
        Path(name).write_text("words")
    with pytest.raises(UnreadableImage, match=r"the text reader failed on it \(ZeroDivisionError: oops\)"):
        images.planes(Path("a.text"))
    with pytest.raises(UnreadableImage, match=r"fits: it does not .* text: it is no text image.*no libfoo"):
        images.planes(Path("a.other"))
    assert loads == ["broken", "clash", "text"]
    assert images.planes(write())


def test_the_most_specific_accessor_reads():
    class Special(FitsAccessor):
        name, specificity = "special", 1

        def planes(self, path, limits):
            return [replace(plane, telescope="SPECIAL") for plane in super().planes(path, limits)]

    images = reader({"plugins": ["special"]}, [plugin("special", "trap_accessors", Special(), "accessor.special")])
    assert images.planes(write())[0].telescope == "SPECIAL"


def test_a_table_with_no_plugin_says_what_to_do():
    Path("a.image").mkdir()
    Path("a.image/table.dat").touch()
    with pytest.raises(UnreadableImage, match="plugin for its format may need installing"):
        reader().planes(Path("a.image"))


def test_what_is_no_file_is_named_and_never_opened():
    os.mkfifo("pipe.fits")
    for name, cause in (("pipe.fits", "neither a file nor a folder"), ("absent.fits", "No such file")):
        with pytest.raises(UnreadableImage, match=cause):
            reader().planes(Path(name))


def test_no_permission():
    path, images, user = write(), reader(), os.geteuid()
    images.planes(path)
    path.chmod(0)
    # Root may read anything.
    os.seteuid(user or 65534)
    try:
        with pytest.raises(UnreadableImage, match="Permission denied"):
            images.planes(path)
    finally:
        os.seteuid(user)

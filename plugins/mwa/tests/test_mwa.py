from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from trap_mwa.scintillation import modulation_index

import trap_core
from tests.support.telescopes import Setup
from trap_core.contracts import Beam
from trap_core.testing import Simulator, write_fits

MWA = Simulator(
    size=128, telescope="MWA", freq=154.24e6, bandwidth=30.72e6, pixel_arcsec=30, beam=Beam(120, 120), rms=0.01
)
COARSE = replace(MWA, size=17, pixel_arcsec=240)
WEST, EAST = Beam(200, 140, 40), Beam(130, 120, -70)


def write_psf(name):
    is_west = np.indices((17, 17))[1] > 8
    planes = [np.where(is_west, getattr(WEST, key), getattr(EAST, key)) for key in ("major", "minor", "angle")]
    data = np.array([planes[0] / 3600, planes[1] / 3600, planes[2], np.ones((17, 17))], np.float32)
    fits.writeto(name, data, fits.Header(COARSE.grid.to_header()))


def write_blurred(name, epoch=0, flux=(2, 2)):
    ra, dec = MWA.grid.to_sky(np.array([30.0, 100]), np.array([64.0, 64]))
    pixels = MWA.sources(ra[0], dec[0], flux[0], EAST) + MWA.sources(ra[1], dec[1], flux[1], WEST)
    write_fits(MWA.image(pixels + MWA.rms * MWA.noise(np.random.default_rng(epoch)), epoch), Path(name))


def points(**options):
    summary = trap_core.run(".", plugins="mwa", **options)
    return summary, sorted(trap_core.Archive("trap.db").lightcurves(), key=lambda row: (row["time"], -row["ra"]))


@pytest.mark.parametrize(("image", "psf"), [("m.fits", "m_psf.fits"), ("m_ddmod.fits", "m_projpsf_psf.fits")])
def test_blind_and_forced_fits_take_the_beam_from_the_psf_map(image, psf, caplog):
    write_blurred(image)
    write_psf(psf)
    summary, found = points()
    assert (summary.processed, summary.left_out) == (1, 1)
    assert ("mwa.psf_maps" in caplog.text) == ("ddmod" not in image)
    assert "beam is stated" not in caplog.text
    assert [row["int_flux"] for row in found] == pytest.approx([2, 2], abs=0.04)

    Path("list.csv").write_text("ra,dec\n" + "".join(f"{row['ra']},{row['dec']}\n" for row in found))
    write_blurred("later" + image, 1)
    write_psf("later" + psf)
    later = points(monitor="list.csv")[1][-4:]
    assert [row["kind"] for row in later].count("monitor") == 2
    assert [row["peak_flux"] for row in later] == pytest.approx([2] * 4, abs=0.04)


def test_without_the_psf_map_a_blurred_source_looks_resolved():
    write_blurred("m.fits")
    write_psf("m_psf.fits")
    west = points(settings={"mwa.psf_maps": False})[1][1]
    assert west["int_flux"] == pytest.approx(2 * 200 * 140 / 120**2, rel=0.03)


def test_a_dirty_beam_is_no_psf_map():
    write_blurred("m.fits")
    write_fits(MWA.image(MWA.sources(150, 30, 1)), Path("m_psf.fits"))
    plane = Setup("mwa").read("m.fits").plane
    assert (plane.psf_map, plane.beam) == (None, MWA.beam)
    assert "m_psf.fits is not used" in plane.warnings[0]


def test_a_damaged_psf_map_is_named(caplog):
    write_blurred("m.fits")
    Path("m_psf.fits").write_text("SIMPLE")
    assert trap_core.run(".", plugins="mwa").unreadable == 1
    assert "m_psf.fits, cannot be read" in caplog.text


def test_banes_compressed_maps_are_used():
    ra, dec = MWA.grid.to_sky(np.array([23.5, 103.5]), np.array([64.0, 64]))
    write_fits(MWA.observe(ra, dec, 2, np.random.default_rng(0)), Path("m.fits"))
    write_fits(COARSE.image(0.02 + 0.002 * np.indices((17, 17))[1]), Path("m_rms.fits"))
    write_fits(COARSE.image(np.full((17, 17), 0.1)), Path("m_bkg.fits"))
    summary, found = points()
    assert (summary.processed, summary.left_out) == (1, 2)
    assert [row["peak_flux_err"] for row in found] == pytest.approx([0.026, 0.046], rel=0.06)
    assert [row["peak_flux"] for row in found] == pytest.approx([1.88, 1.88], abs=0.04)


def test_an_observation_and_its_intervals_are_separate_series():
    field, rng = replace(MWA, cadence=4), np.random.default_rng(0)
    for n, name in [(0, "obs-image.fits"), *((n, f"obs-t000{n}-image.fits") for n in range(3))]:
        write_fits(field.observe(150, 30, 1, rng, n), Path(name))
    assert trap_core.run(".", plugins="mwa").processed == 4
    series = sorted((row["duration"], row["band_id"]) for row in trap_core.Archive("trap.db").images())
    assert series == [(4, 1), (4, 1), (4, 1), (120, 2)]


@pytest.mark.parametrize(
    ("centre", "width", "bands"),
    [(87.68, 30.72, ["88"]), (186, 28, ["185"]), (200.32, 30.72, ["200"]), (200.32, 61.44, []), (150.4, 7.68, [])],
)
def test_bands(centre, width, bands):
    stated = Setup("mwa").telescope(telescope="MWA").bands
    assert [band.name.split()[1] for band in stated if band.takes(centre * 1e6, width * 1e6)] == bands


@pytest.mark.parametrize(
    ("header", "is_mosaic"),
    [
        ({}, False),
        ({"CRPIX2": -3000}, False),
        ({"SOFTNAME": "SWarp"}, True),
        ({"CTYPE1": "RA---ZEA", "CTYPE2": "DEC--ZEA"}, True),
    ],
)
def test_only_a_snapshot_has_a_primary_beam_about_its_centre(header, is_mosaic):
    setup = Setup("mwa", {"mwa.min_response": 0.5})
    plane = setup.simulate(MWA, header, freq=150e6).plane
    assert plane.primary_beam_corrected == is_mosaic
    assert setup.flagged(plane, *plane.grid.centre, [12.5 * 60, 13.5 * 60]) == [False, not is_mosaic]


def test_the_modulation_index():
    two_metres = 149.896229e6
    assert modulation_index(two_metres, 90, 0.5) == modulation_index(two_metres, 170, 1) == pytest.approx(0.12)
    assert modulation_index(two_metres, 30, 4) == pytest.approx(0.12 * 2**1.6 / 2)
    assert modulation_index(two_metres, 0, 100) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("month", "factor", "telescope", "is_flagged"),
    [(8, 1.9, "MWA", True), (2, 1.9, "MWA", False), (8, 6, "MWA", False), (8, 1.9, "OTHER", False)],
)
def test_a_flicker_near_the_sun_is_flagged_and_a_flare_is_not(month, factor, telescope, is_flagged):
    """In August the Sun is 18° from the field."""
    field = replace(MWA, start=datetime(2024, month, 20, tzinfo=UTC), cadence=4, telescope=telescope)
    rng = np.random.default_rng(0)
    ra, dec = field.scatter(12, rng)
    for n in range(6):
        flux = [factor if n == 5 else 1, *[1] * 11]
        write_fits(field.observe(ra, dec, flux, rng, n), Path(f"obs-t000{n}-image.fits"))
    alerts = trap_core.run(".", plugins="mwa").alerts
    (candidate,) = trap_core.Archive("trap.db").candidates()
    assert ("scintillation" in str(candidate["flags"]), alerts) == (is_flagged, not is_flagged)


def test_nonsense_is_refused():
    with pytest.raises(trap_core.ConfigError, match=r"mwa\.snapshot_duration"):
        Setup("mwa", {"mwa.snapshot_duration": 0})

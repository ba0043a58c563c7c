"""Odd inputs through the command line: an ordinary file gives the same result as a clean one."""

import gzip
import json
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from tests.support.cli import rows, trap
from tests.support.images import axis, write
from trap_core import sky
from trap_core.testing.simulator import Simulator, write_fits

SIMULATOR = Simulator(size=128)
PLACES = [(30.2, 40.7), (90.0, 35.5), (70.4, 100.1)]


def drawn(seed):
    """Three sources of 0.1 Jy as an imager restores them, 5 by 4 pixels with the long axis upright."""
    y, x = np.indices((128, 128))
    sources = sum(0.1 * 0.5 ** (((x - x0) / 2) ** 2 + ((y - y0) / 2.5) ** 2) for x0, y0 in PLACES)
    return (sources + np.random.default_rng(seed).normal(0, 1e-3, sources.shape)).astype(np.float32)


def field(longitude="RA---SIN", latitude="DEC--SIN", crval=(150.0, 30.0), crpix=64.5):
    axes = axis(1, longitude, crval[0], -0.002, "deg", crpix) | axis(2, latitude, crval[1], 0.002, "deg", 64.5)
    return axes | {"BMAJ": 0.01, "BMIN": 0.008, "BPA": 0.0}


@pytest.mark.parametrize(
    "changes",
    [
        field(crval=(-0.01, 0.0)),
        field(crval=(0.0, 90.0)) | {"EQUINOX": 2000.0},
        field(crval=(40.0, -90.0)),
        field(crval=(60.0, 65.0), crpix=-3000.0),
        field("RA---NCP", "DEC--NCP") | {"EPOCH": 1950.0},
        field("GLON-ZEA", "GLAT-ZEA"),
        field("RA---TAN", "DEC--TAN") | {"CROTA2": 90.0, "BPA": 90.0},
    ],
    ids=["across RA 0", "north pole", "south pole", "cut-out", "NCP B1950", "galactic", "rotated"],
)
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_any_geometry_gives_one_light_curve_per_source(changes):
    for day in (1, 2, 3):
        path = write(f"images/{day}.fits", changes | {"DATE-OBS": f"2024-01-0{day}T00:00:00"}, drawn(day))
    trap("run", "images")
    sources = rows("export", "sources")
    assert [row["n_points"] for row in sources] == ["3"] * 3
    truth = SkyCoord(WCS(fits.getheader(path), naxis=2).pixel_to_world(*np.transpose(PLACES))).icrs
    for row in sources:
        assert sky.separation(float(row["ra"]), float(row["dec"]), truth.ra.deg, truth.dec.deg).min() * 3600 < 0.5
        assert float(row["mean_int_flux"]) == pytest.approx(0.1, rel=0.02)
    assert rows("export", "candidates") == []


def test_a_series_in_mixed_forms_is_steady():
    ra, dec = SIMULATOR.grid.to_sky(*np.transpose(PLACES))
    rng = np.random.default_rng(0)
    images = [SIMULATOR.observe(ra, dec, 0.05, rng, epoch) for epoch in range(4)]
    Path("é [1]").mkdir()
    paths = [Path("é [1]", name) for name in ("a.FITS", "b.imfits", "c.fits.gz", "d.fits")]
    write_fits(images[0], paths[0], {"CRVAL3": 1400.0, "CDELT3": -100.0, "CUNIT3": "MHz"})
    write_fits(replace(images[1], pixels=images[1].pixels * 1e3), paths[1], {"BUNIT": "mJy/beam"})
    paths[2].write_bytes(gzip.compress(write_fits(images[2], Path("plain")).read_bytes()))
    write_fits(images[3], paths[3], {"DATE-OBS": None, "MJD-OBS": 60310.125})
    write_fits(images[3], Path("é [1]/d-residual.fits"))
    Path("é [1]/cut.fits").write_bytes(paths[0].read_bytes()[:9000])
    Path("monitor.csv").write_text(f"Name;RA;Dec\r\nétoile;{ra[0]};{dec[0]}\r\n".replace(".", ","), "utf-16")

    trap("run", "é [1]", "--monitor", "monitor.csv", status=3)
    found = rows("export", "images")
    times = [(SIMULATOR.start + timedelta(hours=hour)).isoformat()[:19] for hour in range(4)]
    assert [row["time"][:19] for row in found if row["status"] == "processed"] == times
    assert ["truncated" in row["reason"] for row in found if row["status"] != "processed"] == [True]
    sources = rows("export", "sources")
    assert sorted((row["name"], row["n_points"]) for row in sources) == [("", "4")] * 3 + [("étoile", "4")]
    assert [float(row["mean_peak_flux"]) for row in sources] == pytest.approx([0.05] * 4, abs=0.002)
    assert rows("export", "candidates") == []


def test_stokes_v_never_joins_the_light_curve_of_i():
    write("cube.fits", field() | axis(4, "STOKES", 1.0, 3.0), np.stack([drawn(1), drawn(2) / 4])[:, None])
    trap("run", "cube.fits")
    fluxes = {(row["stokes"], round(float(row["mean_peak_flux"]) * 40)) for row in rows("export", "sources")}
    assert fluxes == {("I", 4), ("V", 1)}


def test_no_frequency_is_one_band_and_a_warning():
    for day in (1, 2):
        write(f"{day}.fits", field() | axis(3, None, None) | {"DATE-OBS": f"2024-01-0{day}"}, drawn(day))
    assert trap("run", ".").stderr.count("image.freq") == 1
    assert [(row["freq"], row["n_points"]) for row in rows("export", "sources")] == [("", "2")] * 3


def test_inspect_shows_supplied_values_and_their_origin():
    write("old/a.fits", {"BUNIT": "K", "BMAJ": None, "DATE-OBS": None})
    Path("trap.toml").write_text('[[image.match]]\nglob = "old/*.fits"\nbeam_major = 45\n')
    (plane,) = json.loads(trap("inspect", "old", "--json").stdout)
    assert (plane["beam_major"], plane["beam_minor"], plane["time"]) == (45, 45, None)
    assert "[[image.match]]" in trap("inspect", "old").stdout


def test_the_flagged_channel_of_a_real_cube_is_rejected_as_blank(samples):
    trap("run", samples / "askap")
    found = rows("export", "images")
    assert len(found) == 36
    assert [(row["plane"], row["status"]) for row in found if row["reason"]] == [("10", "rejected")]

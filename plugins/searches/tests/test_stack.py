"""Deep images, against the truth of simulated ones."""

import csv
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from click.testing import CliRunner
from trap_searches.stack import stack

import trap_core
from tests.support.pipeline import SMALL, on_disk, series
from trap_core import Archive, ConfigError, ImageSeries
from trap_core.cli import program
from trap_core.contracts import Beam


def stacked(images, settings=None, **options):
    trap_core.run(on_disk(images, Path("in")), settings={"quality.enabled": False, **(settings or {})})
    with ImageSeries() as opened:
        return stack(opened, **options)


def test_images_of_one_grid_are_weighted_by_their_noise():
    rng, noise = np.random.default_rng(0), np.array([1, 1, 2, 4]) * SMALL.rms
    deep = stacked([SMALL.image(rms * SMALL.noise(rng), n) for n, rms in enumerate(noise)])
    assert (deep.grid.shape, deep.beam.major, deep.beam.angle) == ((128, 128), pytest.approx(50), pytest.approx(30))
    assert [deep.pixels.std(), np.median(deep.rms)] == pytest.approx([np.sum(noise**-2) ** -0.5] * 2, rel=0.06)


def test_beams_pixels_and_pointings_that_differ_keep_a_source_and_give_the_stated_noise():
    rng, (ra, dec) = np.random.default_rng(0), SMALL.grid.to_sky(60.3, 66.6)
    telescopes = [
        SMALL,
        replace(SMALL, beam=Beam(60, 35, 100), ra=150.07),
        replace(SMALL, beam=Beam(42, 42, 0), dec=30.051, pixel_arcsec=12),
        replace(SMALL, beam=Beam(55, 45, -20), ra=149.95, dec=29.96),
    ]
    deep = stacked([each.observe(ra, dec, 1.0, rng, n) for n, each in enumerate(telescopes * 2)])
    deep.write("deep.fits")
    header, pixels, rms = fits.getheader("deep.fits"), *(fits.getdata(f"deep{n}.fits")[0, 0] for n in ("", ".rms"))
    # The model comes from the header alone, through astropy.
    x, y = WCS(header, fix=False).celestial.wcs_world2pix(ra, dec, 0)
    rows, columns = np.indices(pixels.shape)
    beam = Beam(header["BMAJ"] * 3600, header["BMIN"] * 3600, header["BPA"])
    left = pixels - 0.5 ** (4 * beam.distance(-10 * (columns - x), 10 * (rows - y)) ** 2)
    assert min(pixels.shape) > 150
    assert np.nanmax(abs(left)) < 0.01
    assert np.nanstd((left / rms)[np.hypot(columns - x, rows - y) > 12]) == pytest.approx(1, abs=0.08)


def test_the_sources_of_a_deep_image_can_be_monitored():
    trap_core.run(on_disk(series([3] * 16, 60, 70), Path("in")))
    runner = CliRunner()
    for words in (
        ["stack", "-o", "deep.fits"],
        ["find", "deep.fits", "-o", "deep.csv"],
        ["monitor", "add", "deep.csv"],
    ):
        assert (result := runner.invoke(program, words)).exit_code == 0, result.stderr
    (found,) = csv.DictReader(io.StringIO(Path("deep.csv").read_text()))
    assert float(found["local_rms"]) == pytest.approx(SMALL.rms / 4, rel=0.12)
    with Archive() as archive:
        curve = archive.lightcurves()["peak_flux"]
    assert (len(curve), curve.mean()) == (16, pytest.approx(3 * SMALL.rms, rel=0.25))


def test_a_wide_beam_is_left_out_and_a_band_must_be_chosen(caplog):
    rng = np.random.default_rng(0)
    telescopes = [SMALL, SMALL, replace(SMALL, beam=Beam(100, 90, 0)), replace(SMALL, freq=5e9)]
    with pytest.raises(ConfigError, match=r"--band: 1 \(1400 MHz\), 2 \(5000 MHz\)"):
        stacked([each.image(each.rms * each.noise(rng), n) for n, each in enumerate(telescopes)])
    with ImageSeries() as opened:
        assert [each.image_id for each in stack(opened, band_id=1).images] == [1, 2]
        assert "Left out 1" in caplog.text
        with pytest.raises(ConfigError, match="no processed Stokes V image"):
            stack(opened, stokes="V")


def test_pointings_far_apart_are_stacked_one_at_a_time():
    rng = np.random.default_rng(0)
    with pytest.raises(ConfigError, match="--field"):
        stacked([replace(SMALL, ra=ra).image(SMALL.rms * SMALL.noise(rng), n) for n, ra in enumerate([10, 190])])
    with ImageSeries() as opened:
        assert stack(opened, field_id=2).grid.centre[0] == pytest.approx(190)

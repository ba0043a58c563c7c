"""Noise maps on grids of their own, and images with few pixels across the beam."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

import trap_core
from trap_core import sky
from trap_core.contracts import Beam
from trap_core.execution.tasks import Toolkit
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

FIELD = Simulator(size=128)


def true_rms(ra, dec):
    return 2e-3 * np.exp(3 * (ra - 150) - 2 * (dec - 30))


def write_map(**changes):
    header = fits.Header(FIELD.grid.to_header() | changes)
    rms = true_rms(*WCS(header, fix=False).pixel_to_world_values(*np.indices((128, 128))[::-1]))
    fits.writeto("map.fits", rms, header)
    return {"sourcefinder.noise_map": "map.fits"}


@pytest.mark.parametrize(
    "changes",
    [
        {"CDELT1": 10 / 3600},
        {"CDELT1": -0.01, "CDELT2": 0.01, "CRPIX1": 40, "CROTA2": 35},
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.3, "CDELT1": -0.01, "CDELT2": -0.01},
    ],
)
def test_a_map_is_read_through_its_own_coordinates(changes):
    toolkit = Toolkit(Registry.load(settings=write_map(**changes)))
    maps = toolkit.examine(FIELD.observe([], [], [], np.random.default_rng(0))).maps
    x, y = np.random.default_rng(0).uniform(0, 120, (2, 30))
    np.testing.assert_allclose(maps.rms_at(x, y), true_rms(*FIELD.grid.to_sky(x, y)), rtol=0.01)


def test_a_map_of_other_sky_is_refused_by_name(caplog):
    path = write_fits(FIELD.observe([], [], [], np.random.default_rng(0)), Path("sky.fits"))
    assert trap_core.run(path, settings=write_map(CRPIX1=0.5)).unreadable == 1
    assert "map.fits, covers only 5" in caplog.text


@pytest.mark.parametrize("beam", [Beam(16, 16), Beam(28, 17, 20)])
def test_errors_stay_honest_with_under_two_pixels_across_the_beam(beam):
    field, rng = Simulator(size=400, beam=beam), np.random.default_rng(1)
    ra, dec = field.scatter(300, rng, apart=6)
    flux = rng.uniform(0.015, 0.1, 300)
    examined = Toolkit(Registry.load()).examine(field.observe(ra, dec, flux, rng))
    found = examined.extraction.measurements
    assert len(found) == 300
    true = sky.separation(found.ra[:, None], found.dec[:, None], ra, dec).argmin(axis=1)
    east, north = sky.offsets(ra[true], dec[true], found.ra, found.dec)
    pulls = np.array([(found.int_flux - flux[true]) / found.int_flux_err, east / found.ra_err, north / found.dec_err])
    np.testing.assert_allclose(pulls.std(axis=1), 1, atol=0.17)
    np.testing.assert_allclose(pulls.mean(axis=1), 0, atol=0.25)

"""Real images, against what independent finders measured."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.finding import finder
from trap_core import sky
from trap_core.contracts import Flag
from trap_core.ingest.reader import ImageReader
from trap_core.registry.plugins import Registry


def measured(path, **settings):
    if path.is_dir():
        pytest.importorskip("trap_casa")
    reader, made = ImageReader(Registry.load()), finder(**settings)
    image = reader.load(reader.planes(path)[0])
    return image, made.find(image, made.maps(image)).measurements


@pytest.mark.parametrize("shape", ["beam", "free"])
@pytest.mark.parametrize("number", range(16))
def test_reference_sources_are_recovered(samples, number, shape):
    row = list(csv.DictReader((samples / "reference.csv").read_text().splitlines()))[number]
    image, found = measured(samples / row["file"], shape=shape)
    beams = image.plane.beam.distance(*sky.offsets(float(row["ra"]), float(row["dec"]), found.ra, found.dec))
    if float(row["int_over_peak"]) >= 1.3:
        assert beams.min() < 2
        return
    assert beams.min() < 1 / 3
    peak, rms = float(row["peak_flux"]), float(row["local_rms"])
    if shape == "beam" and float(row["int_over_peak"]) < 0.8:
        # The reference is narrower than the beam and 14% below the highest pixel, which a beam-shaped fit must follow.
        x, y = np.rint(image.plane.grid.to_pixel(float(row["ra"]), float(row["dec"]))).astype(int)
        peak = image.pixels[y, x]
    assert found.peak_flux[beams.argmin()] == pytest.approx(peak, abs=max(0.05 * peak, 1.5 * rms))


@pytest.mark.parametrize("name", ["ami-la.image", "SWIFT_554620-130504.fits"])
def test_the_afterglow_is_alone_and_unflagged(samples, name):
    assert measured(samples / "ami" / name)[1].flags.tolist() == [0]


def test_dust_in_the_corners_is_blank_and_a_bright_point_is_not_extended(samples):
    image, found = measured(samples / "lofar" / "L55596.img.restored.corr")
    assert np.isnan(image.pixels[[0, 0, -1, -1], [0, -1, 0, -1]]).all()
    assert found.local_rms.min() > 0.2
    assert not (found.flags & Flag.EDGE).any()
    assert found.flags[found.peak_flux.argmax()] == 0


@pytest.mark.parametrize(
    ("epoch", "fluxes", "blended"),
    [(1, [1, 2, 2, 2], 0), (2, [1, 2, 2, 2, 2, 2, 3], 2), (3, [1, 2, 2, 2], 0), (4, [1, 2, 2, 2, 2], 0)],
)
def test_very_bright_sources_give_their_fluxes_and_nothing_else(samples, epoch, fluxes, blended):
    _, found = measured(samples / "vast-simulated" / f"epoch0{epoch}.fits")
    assert_allclose(np.sort(found.int_flux), fluxes, atol=0.004)
    assert found.flags[found.flags > 0].tolist() == [Flag.BLENDED] * blended

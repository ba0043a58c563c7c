"""Stated beams that do not fit their image."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import trap_core
from trap_core.contracts import Beam, Image
from trap_core.execution.tasks import Toolkit
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

FIELD = Simulator(size=200, beam=Beam(64, 36, 30))
WRONG = [Beam(96, 54, 30), Beam(43, 24, 30), Beam(64, 36, 120), Beam(64, 36, -30)]


def stated(image, beam):
    return Image(replace(image.plane, beam=beam), image.pixels)


def warnings_of(image):
    return Toolkit(Registry.load()).examine(image).plane.warnings


@pytest.mark.parametrize("beam", WRONG)
def test_one_epoch_with_the_wrong_beam_is_named_with_both_beams_and_raises_no_alert(beam, caplog):
    rng = np.random.default_rng(int(beam.major + beam.angle))
    ra, dec = FIELD.scatter(16, rng)
    flux = np.geomspace(0.01, 0.5, 16)
    for n in range(5):
        image = FIELD.observe(ra, dec, flux, rng, n)
        write_fits(stated(image, beam) if n == 3 else image, Path(f"{n}.fits"))
    summary = trap_core.run(".")
    assert (summary.processed, summary.alerts) == (5, 0)
    (warning,) = [each for each in caplog.messages if "beam is stated" in each]
    assert "3.fits" in warning
    beams = np.array(re.findall(r"([\d.]+)″ × ([\d.]+)″ at (\d+)°", warning), float)
    np.testing.assert_allclose(beams, [[beam.major, beam.minor, beam.angle % 180], [64, 36, 30]], atol=2)


def test_resolved_sources_do_not_contradict_the_beam():
    rng = np.random.default_rng(0)
    shapes = [Beam(rng.uniform(70, 130), rng.uniform(64, 70), rng.uniform(0, 180)) for _ in range(6)]
    places = zip(*FIELD.scatter(6, rng), shapes, strict=True)
    pixels = sum(FIELD.sources(ra, dec, 0.1, shape) for ra, dec, shape in places) + FIELD.rms * FIELD.noise(rng)
    assert warnings_of(FIELD.image(pixels)) == ()


def test_real_images_agree_with_their_beams(samples):
    toolkit = Toolkit(Registry.load())
    for path in [*samples.glob("meerkat/*.fits"), *samples.glob("vla/*"), *samples.glob("lofar/*.fits")]:
        plane = toolkit.reader.planes(path)[0]
        assert toolkit.examine(plane).plane.warnings == plane.warnings


def test_a_beam_in_arcseconds_is_refused_with_the_setting(caplog):
    image = FIELD.observe(150, 30, 0.1, np.random.default_rng(0))
    path = write_fits(image, Path("a.fits"), {"BMAJ": 64, "BMIN": 36})
    assert trap_core.run(path).unreadable == 1
    assert "image.beam_major" in caplog.text
    assert trap_core.run(path, settings={"image.beam_major": 64, "image.beam_minor": 36}).sources == 1

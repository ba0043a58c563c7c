import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from trap_core.contracts import Beam, ImageCheck
from trap_core.errors import ConfigError
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator

SKY = Simulator(size=128)


def rejections(image, **quality):
    checks = Registry.load(settings={"quality": quality}).providers("trap_quality_checks")
    verdicts = {check.name: check.check(image) for check in checks if isinstance(check, ImageCheck)}
    return {name: verdict for name, verdict in verdicts.items() if verdict and verdict.outcome == "rejected"}


def noise(**changes):
    return replace(SKY, **changes).observe([], [], [], np.random.default_rng(0))


def test_an_ordinary_image_passes():
    assert rejections(noise()) == {}


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 3.5])
def test_an_image_of_one_value_is_blank(value):
    assert set(rejections(SKY.image(np.full((128, 128), value)))) == {"blank"}


def test_rounding_dust_is_blank_and_a_nanojansky_is_not():
    assert set(rejections(noise(rms=1e-13))) == {"blank"}
    assert rejections(noise(rms=1e-9)) == {}


@pytest.mark.parametrize("fill", [np.nan, 0.0])
def test_an_empty_centre_is_not_a_blank_image(fill):
    pixels = noise().pixels.copy()
    pixels[20:-20, 20:-20] = fill
    assert rejections(SKY.image(pixels)) == {}


@pytest.mark.parametrize(("key", "limit", "side"), [("rms_max", 5e-4, "above"), ("rms_min", 2e-3, "below")])
def test_rms_limits_give_value_and_limit(key, limit, side):
    verdict = rejections(noise(), **{key: limit})["rms"]
    assert (verdict.value, verdict.limit) == (pytest.approx(1e-3, rel=0.15), limit)
    assert verdict.message == f"the noise is {verdict.value:.3g} Jy/beam, {side} the limit of {limit}"
    assert rejections(noise(), rms_min=5e-4, rms_max=2e-3) == {}


@pytest.mark.parametrize("angle", [0, 45, 90])
def test_sampling_is_judged_across_the_minor_axis(angle):
    verdict = rejections(noise(beam=Beam(50, 13, angle)))["undersampled"]
    assert verdict.message == "the beam is undersampled: 1.3 pixels across, below the limit of 1.4"
    assert rejections(noise(beam=Beam(50, 20, angle))) == {}
    assert rejections(noise(beam=Beam(50, 13, angle)), min_beam_pixels=0) == {}


def test_a_value_near_its_limit_is_shown_with_enough_digits():
    assert "1.399 pixels" in rejections(noise(beam=Beam(50, 13.99)))["undersampled"].message


def test_oversampled_and_elliptical_beams_are_rejected_only_when_limits_are_set():
    image = noise(beam=Beam(330, 110, 20))
    assert rejections(image) == {}
    found = rejections(image, max_beam_pixels=30, max_beam_ratio=2)
    assert (found["oversampled"].value, found["oversampled"].limit) == (pytest.approx(33), 30)
    assert (found["elliptical"].value, found["elliptical"].limit) == (pytest.approx(3), 2)
    assert rejections(image, max_beam_pixels=33, max_beam_ratio=3) == {}


def test_bright_sources_are_chosen_and_added_to_in_the_config():
    near_cyg_a = noise(ra=299.868, dec=45.734)
    assert rejections(near_cyg_a) == {}
    assert "5° from Cyg A" in rejections(near_cyg_a, min_separation=10)["bright_source"].message
    assert rejections(near_cyg_a, min_separation=10, avoid=["Sun"]) == {}
    assert rejections(near_cyg_a, min_separation=10, site_longitude=0, site_latitude=-80) == {}
    own = [{"name": "3C {0}", "ra": 150, "dec": 32}]
    assert "2° from 3C {0}" in rejections(noise(), min_separation=3, bright_sources=own)["bright_source"].message


@pytest.mark.parametrize(
    ("quality", "words"),
    [
        ({"rms_min": 2, "rms_max": 1}, "rms_min is above rms_max"),
        ({"max_beam_pixels": 1}, "min_beam_pixels is above"),
        ({"max_beam_ratio": 0.5}, "max_beam_ratio"),
        ({"max_rms_rise": 0.5}, "above 1"),
        ({"site_latitude": 50}, "site_longitude"),
        ({"avoid": ["Moon"]}, "Jupiter"),
    ],
)
def test_nonsense_is_refused(quality, words):
    with pytest.raises(ConfigError, match=words):
        Registry.load(settings={"quality": quality})


def test_no_check_imports_astropys_slow_modules():
    script = (
        "import sys; from trap_core import checks; from trap_core.builtin import quality; import datetime;"
        "checks.Site(0, 0).zenith(datetime.datetime.now(datetime.UTC));"
        "assert not {'astropy.coordinates', 'astropy.time'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

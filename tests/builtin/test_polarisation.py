"""The blind search of Stokes V."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.pipeline import SMALL, on_disk, run
from trap_core import ConfigError

BOTH = {"sourcefinder.stokes": ["I", "V"], "transients.quiet_points": 3}
X, Y = np.array([[20, 20, 20, 64, 64, 108, 108, 108, 64], [20, 64, 108, 20, 108, 20, 64, 108, 64]])
FIELD = np.geomspace(100, 3000, 8)


def observe(folder, star, leakage, star_in_i=0, settings=BOTH):
    """The star, in the middle, has these V fluxes in σ. ``leakage`` has a fraction for each epoch, or a row of them."""
    rng, (ra, dec), images = np.random.default_rng(4), SMALL.grid.to_sky(X, Y), []
    for epoch, (flux, leak) in enumerate(zip(star, leakage, strict=True)):
        total = np.append(FIELD, star_in_i)
        images.append(SMALL.observe(ra, dec, total * SMALL.rms, rng, epoch))
        circular = total * leak + np.append(0 * FIELD, flux)
        images.append(replace(SMALL, stokes="V").observe(ra, dec, circular * SMALL.rms, rng, epoch))
    return run(on_disk(images, folder), settings=settings)


def alerted(archive):
    return [archive.candidates(source=source)[0] for source in archive.query("alerts")["source_id"]]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_flare_of_either_sign_is_announced_and_changing_leakage_is_not(tmp_path, sign):
    archive = observe(tmp_path / "in", [0, 0, 15 * sign, 0], [0.02, -0.03, 0.01, -0.01])
    (candidate,) = alerted(archive)
    assert (candidate["rule"], candidate["stokes"], candidate["kind"]) == ("stokes_v", "V", "likely")
    assert len(archive.candidates()) == 1
    curve = archive.lightcurves(source=candidate["source_id"])
    assert curve[curve["stokes"] == "V"]["peak_flux"].data / SMALL.rms == pytest.approx([0, 0, 15 * sign, 0], abs=3.5)


def test_leakage_that_changes_across_the_image_is_no_event(tmp_path):
    squint = 0.04 * (X - 64) / 44
    assert not alerted(observe(tmp_path / "in", [0, 0, 0], [squint, -squint, 0.2 * squint], star_in_i=500))


def test_a_steady_polarised_source_is_no_event(tmp_path):
    assert not observe(tmp_path / "in", [-40] * 4, [0.005] * 4, star_in_i=100).candidates()


def test_a_steady_source_that_becomes_polarised_is_announced_once_in_each_episode(tmp_path):
    archive = observe(tmp_path / "in", [0, 0, 20, 20, 0, 0, 0, -20], [0.005] * 8, star_in_i=60)
    assert list(archive.query("alerts")["step"]) == [3, 8]


def test_stokes_v_is_not_searched_unless_that_is_asked_for(tmp_path):
    assert not observe(tmp_path / "in", [0, 0, 15], [0] * 3, settings={}).candidates()


def test_stokes_v_is_not_searched_without_stokes_i(tmp_path):
    with pytest.raises(ConfigError, match="leakage"):
        observe(tmp_path / "in", [0], [0], settings={"sourcefinder.stokes": ["V"]})

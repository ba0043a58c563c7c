"""Images are tied to the known sky before anything is decided."""

import numpy as np
import pytest

from tests.support.events import MIDDLE, TELESCOPE, image, judged, steady, steps_of
from trap_core import sky
from trap_core.builtin.calibration.surfaces import fit_surface

FIELD = steady(8)
TRUTHS = {"zero": lambda x, y: 0 * x, "plane": lambda x, y: 0.5 + x - 2 * y, "wave": lambda x, y: np.sin(2 * x + y)}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("truth", TRUTHS.values(), ids=TRUTHS)
def test_a_surface_follows_the_truth_and_not_the_outliers(truth, seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-1, 1, (2, 150))
    values = truth(x, y) + rng.normal(0, 0.05, 150) + 3 * (np.arange(150) < 8)
    fit = fit_surface(x, y, values[None], np.full(150, 0.05**2), True)
    assert np.median(np.abs(fit.own[0] - truth(x, y))) < 0.025
    assert fit.scatter < 0.05


def test_a_scatter_that_no_surface_explains_is_reported():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-1, 1, (2, 400))
    fit = fit_surface(x, y, rng.normal(0, 0.5, (1, 400)), np.full(400, 0.3**2), True)
    assert (fit.scatter, fit.nodes.size) == (pytest.approx(0.4, rel=0.15), 1)


@pytest.mark.parametrize(
    "shift", [lambda x, y, n: (4.5 * (n == 2), 0), lambda x, y, n: 2 * (n > 0) * np.sin([y / 70 + n, x / 70 - n])]
)
def test_shifted_and_warped_images_make_no_twins(shift):
    scenes = [[*FIELD, (*MIDDLE, 150 if n == 4 else 60)] for n in range(6)]
    archive, alerts = judged(
        [image(n, [(*np.add((x, y), shift(x, y, n)), s) for x, y, s in scene]) for n, scene in enumerate(scenes)]
    )
    assert (len(archive.sources()), steps_of(alerts)) == (len(FIELD) + 1, [5])


def test_a_tilted_flux_scale_hides_no_flare_and_makes_none():
    def gain(x, y, n):
        return 1 + 0.3 * ((x - 96) * np.cos(2 * n) + (y - 96) * np.sin(2 * n)) / 96

    scenes = [[*FIELD, (*MIDDLE, 160 if n == 4 else 100)] for n in range(6)]
    images = [image(n, [(x, y, s * gain(x, y, n)) for x, y, s in scene]) for n, scene in enumerate(scenes)]
    assert steps_of(judged(images)[1]) == [5]


def test_a_few_sources_that_fade_together_are_the_scale():
    archive, alerts = judged(
        [image(n, [(x, y, s * gain) for x, y, s in FIELD[::14]]) for n, gain in enumerate([1, 1, 0.5])]
    )
    assert (archive.images()["flux_scale"][2], alerts) == (pytest.approx(0.5, abs=0.02), [])


def test_smearing_is_no_dip():
    assert judged([image(n, [(*each, 50 * (n == 3)) for each in steady(3)]) for n in range(5)])[1] == []


def test_a_reference_catalogue_gives_the_absolute_frame(tmp_path):
    ra, dec = TELESCOPE.grid.to_sky(*np.transpose(FIELD)[:2])
    (tmp_path / "known.csv").write_text("\n".join(["ra,dec", *(f"{a},{d}" for a, d in zip(ra, dec, strict=True))]))
    images = [image(n, [(x + 2, y - 3, s) for x, y, s in FIELD]) for n in range(2)]
    found = judged(images, **{"calibration.reference": "known.csv"})[0].sources()
    apart = sky.separation(np.array(found["ra"])[:, None], np.array(found["dec"])[:, None], ra, dec).min(axis=1)
    assert apart.max() * 3600 < 2

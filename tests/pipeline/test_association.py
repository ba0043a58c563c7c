"""The topologies of the paper's figure, in which flux n is f_n."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from tests.support.pipeline import SMALL, curves, kinds, run, run_scripted, scripted
from trap_core import sky
from trap_core.contracts import Beam

PLACES = {"ordinary": (150, 30), "ra_zero": (0, -10), "north_pole": (40, 90), "south_pole": (0, -89.9999)}


@pytest.fixture(params=PLACES.values(), ids=PLACES)
def observe(request):
    telescope = replace(SMALL, ra=request.param[0], dec=request.param[1])
    return lambda *epochs: run_scripted([scripted(n, found, telescope) for n, found in enumerate(epochs)])


def test_no_association(observe):
    archive = observe([(-100, 0, 1)], [(-100, 0, 2), (100, 0, 3)])
    assert curves(archive) == {1: [1, 2], 2: [3]}


def test_one_to_one(observe):
    archive = observe([(-2, 1, 1)], [(2, -1, 2)], [(-1, -2, 3)], [(1, 2, 4)])
    assert curves(archive) == {1: [1, 2, 3, 4]}
    assert archive.sources()["mean_int_flux"][0] == 2.5


def test_many_to_one(observe):
    archive = observe([(-15, 0, 1), (15, 0, 2)], [(-15, 0, 3), (15, 0, 4)], [(0, 0, 5)], [(0, 0, 6)])
    assert curves(archive) == {1: [1, 3, 5, 6], 2: [2, 4, 5, 6]}
    first, second = archive.sources()
    # The shared measurements neither moved the sources nor shrank their errors.
    assert sky.separation(first["ra"], first["dec"], second["ra"], second["dec"]) * 3600 == pytest.approx(30, abs=1e-3)
    assert first["ra_err"] == pytest.approx(0.5 / np.sqrt(2))
    assert list(archive.candidates()["flags"]) == ["blended", "blended"]


def test_one_to_many(observe):
    archive = observe([(0, 0, 1)], [(0, 0, 2)], [(20, 0, 4), (-10, 0, 3)], [(-10, 0, 5), (22, 0, 6)])
    assert curves(archive) == {1: [1, 2, 3, 5], 2: [1, 2, 4, 6]}
    sources = archive.sources()
    assert sources["parent_id"].tolist() == [None, 1]
    assert sources["mean_int_flux"].tolist() == [2.75, 3.25]
    assert kinds(archive) == [(1, "variable"), (2, "variable")]
    # The first had doubled before it split.
    assert list(archive.candidates()["flags"]) == ["", "blended"]
    assert len(archive.sources(as_of=2)) == 1


def test_many_to_many_is_reduced_to_three_light_curves(observe):
    pair = [(-8, 0, 1), (8, 0, 2)], [(-8, 0, 3), (8, 0, 4)]
    archive = observe(*pair, [(-8, 0, 5), (8, 0, 6), (9, 10, 7)])
    assert curves(archive) == {1: [1, 3, 5], 2: [2, 4, 6], 3: [2, 4, 7]}


def test_a_fork_inherits_the_earlier_planes_of_its_own_step():
    high = replace(SMALL, freq=3e9)
    images = [scripted(0, [(0, 0, 1)]), scripted(1, [(0, 0, 2)]), scripted(1, [(-5, 0, 3), (15, 0, 4)], high)]
    assert curves(run_scripted(images)) == {1: [1, 2, 3], 2: [1, 2, 4]}


@pytest.mark.parametrize(
    ("offset", "settings", "sources"),
    [
        (24, {}, 1),
        (26, {}, 2),
        (27, {"association.beam_limit": 3}, 1),
        (30, {"association.beam_limit": 3}, 2),
        (3.9, {"association.systematic_arcsec": 0}, 1),
        (4.1, {"association.systematic_arcsec": 0}, 2),
    ],
)
def test_both_limits(offset, settings, sources):
    """The semi-major axis is 25″; r = 5.68 is 28.7″ with the floor of 5″, and 4.02″ without."""
    archive = run_scripted([scripted(0, [(0, 0, 1)]), scripted(1, [(offset, 0, 1)])], settings=settings)
    assert len(archive.sources()) == sources


def test_positions_are_weighted_means():
    images = [scripted(0, [(0, 0, 1)], error=1), scripted(1, [(10, -5, 1)], error=2)]
    source = run_scripted(images).sources()[0]
    east, north = SkyCoord(SMALL.ra, SMALL.dec, unit="deg").spherical_offsets_to(
        SkyCoord(source["ra"], source["dec"], unit="deg")
    )
    assert (east.arcsec, north.arcsec, source["dec_err"]) == pytest.approx((2, -1, np.sqrt(0.8)), abs=1e-3)


def test_a_bright_source_that_wanders_stays_one_source():
    wander = np.random.default_rng(3).normal(0, SMALL.beam.major / 20, (300, 2))
    images = [scripted(n, [(*offset, 100)], error=0.001) for n, offset in enumerate(wander)]
    assert run_scripted(images).sources()["n_points"].tolist() == [300]


@pytest.mark.parametrize("sharp_first", [True, False])
@pytest.mark.parametrize("apart", [50, 80])
def test_a_pair_that_merges_and_splits_stays_bounded_and_raises_no_alert(sharp_first, apart):
    rng = np.random.default_rng(4)
    beams = [Beam(30, 30), Beam(120, 120)][:: 1 if sharp_first else -1]
    ra, dec = sky.shifted(SMALL.ra, SMALL.dec, np.array([-0.5, 0.5]) * apart, np.zeros(2))
    images = [replace(SMALL, size=200, beam=beams[n % 2]).observe(ra, dec, [0.05, 0.04], rng, n) for n in range(16)]
    archive = run(images)
    pair = SMALL.ra, SMALL.dec, 240 / 3600
    assert len(archive.sources(cone=pair, as_of=6)) == len(archive.sources(cone=pair)) <= 4
    flags = [flags for step in range(1, 17) for flags in archive.candidates(cone=pair, as_of=step)["flags"]]
    assert all(flags)


def test_a_resolved_source_under_a_changing_beam_is_no_unflagged_candidate():
    rng, images = np.random.default_rng(5), []
    for epoch, fwhm in enumerate([100, 100, 100, 35] + [100] * 8):
        telescope = replace(SMALL, size=200, beam=Beam(fwhm, fwhm))
        seen = np.hypot(fwhm, 60)
        pixels = telescope.sources(SMALL.ra, SMALL.dec, 0.15 * (fwhm / seen) ** 2, Beam(seen, seen))
        images.append(telescope.image(pixels + telescope.rms * telescope.noise(rng), epoch))
    archive = run(images)
    flags = [flags for step in range(1, 13) for flags in archive.candidates(as_of=step)["flags"]]
    assert all("extended" in each for each in flags)
    assert "extended" in archive.lightcurves()["flags"][3]

"""Blind measurements: geometry, flags and settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.finding import FIELD, RMS, TRUE_MAPS, drawn, extract, find, finder, noise, pixels_of
from trap_core import sky
from trap_core.contracts import Beam, Flag, Image, Plane, SkyGrid

STEP = 10 / 3600
GRIDS = {
    "rotated": {"CROTA2": 37.0},
    "mirrored": {"CDELT1": STEP},
    "oblong pixels": {"CDELT2": STEP * 0.6, "CROTA2": -70.0},
    "across RA 0": {"CRVAL1": 0.0},
    "near a pole": {"CRVAL2": -89.9},
    "galactic": {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CRVAL2": 0.0},
    "far from the reference pixel": {"CRPIX1": 9000.0, "CRPIX2": -7000.0},
}


@pytest.mark.parametrize("keywords", GRIDS.values(), ids=GRIDS)
def test_shapes_are_measured_on_the_sky(keywords):
    grid = SkyGrid.from_header({**FIELD.grid.to_header(), **keywords}, (200, 160))
    ra, dec = grid.to_sky(71.3, 108.6)
    offsets = sky.offsets(ra, dec, *grid.to_sky(*np.indices(grid.shape)[::-1]))
    pixels = 80 * RMS * 0.5 ** (4 * Beam(150, 90, 115).distance(*offsets) ** 2)
    image = Image(Plane(url="x", grid=grid, beam=FIELD.beam), pixels.astype(np.float32))
    found = finder(shape="free").find(image, TRUE_MAPS).measurements
    assert_allclose(sky.separation(ra, dec, found.ra, found.dec) * 3600, [0], atol=0.02)
    assert_allclose([found.major, found.minor, found.peak_flux / RMS], [[150], [90], [80]], rtol=2e-3)
    assert_allclose(found.angle, 115, atol=0.5)
    beam_area = 2 * np.pi * np.sqrt(np.linalg.det(FIELD.beam.pixel_covariance(grid, 71.3, 108.6)))
    assert_allclose(found.int_flux, pixels.sum() / beam_area, rtol=2e-3)
    assert found.ra_err > found.dec_err


def test_deconvolved_size_is_that_of_the_source():
    found = find(drawn([(128, 128, 50)], Beam(130, 50, 30)), TRUE_MAPS, shape="free")
    assert_allclose(
        [found.deconvolved_major, found.deconvolved_minor, found.deconvolved_angle], [[120], [30], [30]], 0.01
    )


def test_a_beam_fit_has_no_shape_errors_and_one_flux():
    found = find(drawn([(100.4, 90.7, 5000)]), TRUE_MAPS)
    assert_allclose(pixels_of(found), [[100.4, 90.7]], atol=1e-4)
    assert_allclose([found.peak_flux, found.int_flux], 5000 * RMS, rtol=1e-5)
    assert_allclose(found.int_flux_err, found.peak_flux_err)
    assert np.isnan([found.major_err, found.minor_err, found.angle_err, found.deconvolved_major]).all()
    assert found.flags.tolist() == [0]


@pytest.mark.parametrize(
    ("fixed", "column", "value"),
    [
        ({"major": 110}, "major", 110),
        ({"minor": "beam"}, "minor", 40),
        ({"angle": 85}, "angle", 85),
        ({"peak": 0.045}, "peak_flux", 0.045),
    ],
)
def test_one_parameter_is_held_while_the_others_are_fitted(fixed, column, value):
    found = find(drawn([(128.3, 127.6, 50)], Beam(100, 60, 70)), TRUE_MAPS, shape="free", fixed=fixed)
    assert_allclose(getattr(found, column), [value], rtol=1e-3)
    assert_allclose(pixels_of(found), [[128.3, 127.6]], atol=0.05)
    assert found.flags.tolist() == [0]
    assert (np.array([found.ra_err, found.dec_err, found.peak_flux_err, found.int_flux_err]) > 0).all()


@pytest.mark.parametrize("also", [{}, {"peak": 0.04}])
def test_a_held_position_is_the_barycentre(also):
    pixels = drawn([(128, 128, 50), (131, 128, 20)])
    found = find(pixels, TRUE_MAPS, fixed={"position": True, **also})
    island = np.where(pixels > 3 * RMS, pixels, 0)
    assert_allclose(pixels_of(found)[:, 0], [np.average(np.arange(256), weights=island.sum(axis=0))])
    assert found.ra_err > 0


@pytest.mark.parametrize(("widening", "snr", "flagged"), [(1.1, 5000, False), (1.5, 20, True), (1.3, 7, False)])
def test_extended_needs_a_large_and_a_significant_excess(widening, snr, flagged):
    found = find(drawn([(128, 128, snr)], Beam(50 * widening, 40 * widening, 30)), TRUE_MAPS, shape="beam")
    assert found.flags.tolist() == [Flag.EXTENDED if flagged else 0]
    assert found.extension > (5 if flagged else 0)


@pytest.mark.parametrize(("widening", "snr"), [(1.1, 5000), (1.5, 20), (2.24, 180), (3, 30)])
def test_by_default_a_resolved_source_has_its_total_flux(widening, snr):
    found = find(drawn([(128, 128, snr)], Beam(50 * widening, 40 * widening, 30)), TRUE_MAPS)
    assert found.flags.tolist() == [Flag.EXTENDED]
    assert_allclose([found.peak_flux, found.int_flux], [[snr * RMS], [snr * RMS * widening**2]], rtol=0.01)


def test_a_fit_that_fails_keeps_its_moments():
    pixels = np.zeros((256, 256))
    pixels[100, 80] = 50 * RMS
    found = find(pixels, TRUE_MAPS, shape="free")
    assert found.flags.tolist() == [Flag.FIT_FAILED]
    assert_allclose(pixels_of(found), [[80, 100]], atol=1e-6)
    assert_allclose(found.peak_flux, 50 * RMS, rtol=0.03)
    assert np.isfinite([found.ra_err, found.peak_flux_err, found.int_flux, found.int_flux_err]).all()


def test_lowest_nearby_sees_a_trough_within_three_beams_only():
    found = find(drawn([(60, 60, 90), (70, 60, -8), (180, 180, 50), (205, 180, -8)]), TRUE_MAPS)
    assert_allclose(found.lowest_nearby, [-8, 0], atol=0.01)


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        ({}, 2),
        ({"deblend_levels": 0}, 1),
        ({"deblend_levels": 1}, 1),
        ({"deblend_levels": 32}, 2),
        ({"deblend_fraction": 0.02}, 2),
        ({"deblend_fraction": 0.2}, 1),
        ({"deblend_sigma": 25}, 1),
        ({"detection_sigma": 35}, 1),
    ],
)
def test_deblending_settings(settings, count):
    # One level lies at √(3 × 400) = 35σ, above the fainter peak.
    found = find(drawn([(120, 128, 400), (128, 128, 30)]), TRUE_MAPS, **settings)
    assert (found.flags & Flag.BLENDED > 0).tolist() == [count > 1] * count


@pytest.mark.parametrize("shape", ["beam", "free"])
@pytest.mark.parametrize("count", [3, 30])
def test_a_chain_in_one_island_is_fitted_together(count, shape):
    chain = [(20 + 6.5 * i, 128.3, 300 - 3 * i) for i in range(count)]
    found = find(drawn(chain), TRUE_MAPS, shape=shape)
    assert_allclose(np.column_stack([pixels_of(found), found.peak_flux / RMS]), chain, rtol=0.002)
    assert (found.flags == Flag.BLENDED).all()


def test_margin_radius_and_blanks_limit_the_search():
    pixels = drawn([(128, 128, 90), (128, 8, 80), (30, 30, 70), (128, 25, 60)]) + noise()
    pixels[200:220, 100:120] = np.nan
    result = extract(pixels, margin_pixels=12, radius_pixels=125)
    assert sorted(pixels_of(result.measurements).round().tolist()) == [[128, 25], [128, 128]]
    y, x = np.indices(pixels.shape)
    expected = (np.hypot(x - 127.5, y - 127.5) <= 125) & (np.maximum(abs(x - 127.5), abs(y - 127.5)) < 116)
    assert_array_equal(result.searched.holds(x, y), expected & np.isfinite(pixels))


def test_a_neighbour_beyond_the_margin_is_fitted_but_not_reported():
    found = find(drawn([(16, 128, 500), (23, 128, 100)]), TRUE_MAPS, margin_pixels=20)
    assert_allclose(found.peak_flux, [100 * RMS], rtol=1e-3)


def test_a_margin_that_leaves_nothing_finds_nothing():
    result = extract(drawn([(128, 128, 90)]) + noise(), margin_pixels=1000)
    assert (len(result.measurements), result.searched.size) == (0, 0)


def test_the_false_discovery_rate_sets_the_threshold():
    sources = [(x, y, 30) for x in range(20, 250, 24) for y in range(20, 250, 24)]
    crowded, empty = (extract(pixels + noise(), fdr_alpha=0.01) for pixels in (drawn(sources), 0))
    assert 3.5 < crowded.detection_sigma < 4.5 < empty.detection_sigma < 6
    assert len(crowded.measurements) in range(100, 105)

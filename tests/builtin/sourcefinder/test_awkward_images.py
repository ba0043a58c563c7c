"""Edges, holes, tiny images and islands without end."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose

from tests.support.finding import FIELD, NOWHERE, RMS, TRUE_MAPS, drawn, find, finder, noise, pixels_of
from trap_core.contracts import Beam, Flag, Image, Plane, SkyGrid, Window
from trap_core.ingest.blanks import mark_blanks


def assert_usable(found):
    assert np.isfinite([found.ra, found.dec, found.peak_flux, found.int_flux, found.local_rms]).all()
    errors = np.array([found.ra_err, found.dec_err, found.peak_flux_err, found.int_flux_err])
    assert (np.isfinite(errors) & (errors > 0)).all()


@pytest.mark.parametrize("shape", ["beam", "free"])
@pytest.mark.parametrize("by_blanks", [False, True])
@pytest.mark.parametrize("depth", [-5, -2, 0, 2])
def test_a_bright_source_cut_by_an_edge_is_flagged(depth, by_blanks, shape):
    edge = 100 if by_blanks else 0
    pixels = drawn([(edge + depth, 128, 2000)]) + noise()
    pixels[:, :edge] = np.nan
    found = find(pixels, shape=shape)
    assert (found.flags & Flag.EDGE).tolist() == [Flag.EDGE]
    assert_usable(found)
    if depth >= 0 and shape == "beam":
        assert abs(found.peak_flux - 2000 * RMS) < 4 * found.peak_flux_err


@pytest.mark.parametrize("filler", [np.nan, 0, 1e-8])
def test_dead_regions_do_not_lower_the_noise_beside_them(filler):
    pixels = noise(3)
    y, x = np.indices(pixels.shape)
    dead = (np.hypot(x - 128, y - 128) > 125) | ((abs(x - 90) < 25) & (abs(y - 140) < 40))
    pixels[dead] *= filler
    mark_blanks(pixels)
    maps = finder().maps(FIELD.image(pixels))
    assert_allclose(maps.rms_at(x, y)[~dead], RMS, rtol=0.15)
    assert np.isfinite([maps.rms, maps.background]).all()
    assert len(find(pixels)) == 0


@pytest.mark.parametrize("size", [16, 24, 40])
def test_an_image_smaller_than_a_cell_is_measured(size):
    pixels = (drawn([(size / 2, size / 2, 100)]) + noise())[:size, :size]
    plane = replace(FIELD.image(pixels).plane, grid=FIELD.grid.cut(Window(0, size, 0, size)))
    image = Image(plane, np.ascontiguousarray(pixels, np.float32))
    found = finder().find(image, finder().maps(image)).measurements
    assert_allclose(found.peak_flux, [100 * RMS], rtol=0.05)


@pytest.mark.parametrize("shape", ["beam", "free"])
def test_an_island_that_fills_the_image_is_measured_or_flagged(shape):
    pixels = drawn([(128, 128, 500)], Beam(2000, 1500, 40)) + noise()
    found = find(pixels, TRUE_MAPS, shape=shape)
    assert_usable(found)
    assert_allclose(pixels_of(found)[0], [128, 128], atol=15)
    if shape == "beam":
        assert (found.flags & Flag.EXTENDED).all()
    else:
        assert_allclose([found.major[0], found.minor[0]], [2000, 1500], rtol=0.02)


@pytest.mark.parametrize("shape", ["beam", "free"])
def test_an_island_of_hundreds_of_peaks_is_flagged(shape):
    found = find(100 * RMS + 10 * noise(), TRUE_MAPS, shape=shape)
    assert len(found) > 500
    assert (found.flags & Flag.BLENDED).all()
    assert_usable(found)


def test_a_cell_full_of_emission_does_not_hide_it():
    found = find(drawn([(128, 128, 100)], Beam(400, 350, 0)) + noise(), shape="free")
    assert_allclose(found.local_rms[0], RMS, rtol=0.3)
    assert_allclose(found.peak_flux[0], 100 * RMS, rtol=0.05)


@pytest.mark.parametrize("value", [np.nan, 0, 3])
def test_a_flat_image_has_no_sources(value):
    image = FIELD.image(np.full((256, 256), value))
    maps = finder().maps(image)
    assert len(finder().find(image, maps).measurements) == 0
    assert np.isfinite(maps.rms).all() == np.isfinite(value)


def test_an_all_sky_image_is_measured_to_its_rim():
    keywords = {**FIELD.grid.to_header(), "CDELT1": -0.45, "CDELT2": 0.45}
    grid, beam = SkyGrid.from_header(keywords, (256, 256)), Beam(6500, 5500, 20)
    y, x = np.indices(grid.shape)
    (xx, xy), (_, yy) = np.linalg.inv(beam.pixel_covariance(grid, 127.5, 127.5))
    pixels = np.where(np.isfinite(grid.to_sky(x, y)[0]), 0.0, np.nan)
    for dx, dy in ((x - 30.2, y - 190.4), (x - 253.6, y - 127)):
        pixels += np.exp(-(xx * dx**2 + 2 * xy * dx * dy + yy * dy**2) / 2)
    image = Image(Plane(url="x", grid=grid, beam=beam), pixels.astype(np.float32))
    found = finder().find(image, TRUE_MAPS).measurements
    assert_allclose(grid.to_pixel(found.ra, found.dec), [[253.6, 30.2], [127, 190.4]], atol=0.01)
    assert_allclose(found.int_flux, 1, rtol=1e-3)
    assert found.flags.tolist() == [Flag.EDGE, 0]


VALUES = st.one_of(st.floats(-0.125, 0.125, width=32), st.sampled_from([np.nan, 0, 1e6, -1e6]))


@given(
    arrays.arrays(np.float32, arrays.array_shapes(min_dims=2, max_dims=2, max_side=30), elements=VALUES),
    st.sampled_from([Beam(50, 40, 30), Beam(8, 6, 0), Beam(900, 20, 45)]),
    st.sampled_from(["beam", "free"]),
    st.booleans(),
)
def test_any_pixels_give_usable_measurements(pixels, beam, shape, own_maps):
    grid = FIELD.grid.cut(Window(0, pixels.shape[1], 0, pixels.shape[0]))
    image, made = Image(Plane(url="x", grid=grid, beam=beam), pixels), finder(shape=shape)
    maps = made.maps(image) if own_maps else TRUE_MAPS
    found = made.find(image, maps).measurements
    assert_usable(found)
    forced = made.force(image, maps, found.ra, found.dec, NOWHERE, NOWHERE)
    assert (forced.peak_flux_err[np.isfinite(forced.peak_flux)] > 0).all()

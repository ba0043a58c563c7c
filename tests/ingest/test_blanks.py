import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from trap_core.ingest.blanks import mark_blanks


def noise(shape=(200, 300), rms=0.3):
    return np.random.default_rng(0).normal(0, rms, shape).astype(np.float32)


def marked(pixels):
    mark_blanks(pixels)
    return np.isnan(pixels)


@pytest.mark.parametrize("rms", [1e-12, 0.3, 1e9])
def test_an_ordinary_image_is_untouched(rms):
    pixels = noise(rms=rms)
    pixels[50:55, 50:55] = 1e7 * rms
    before = pixels.copy()
    mark_blanks(pixels)
    assert_array_equal(pixels, before)


def test_zeros_in_quantised_noise_are_sky():
    assert not marked(np.round(noise(rms=3))).any()


def test_infinities_are_blank():
    pixels = noise()
    pixels[3, 4], pixels[199, 299], pixels[0, 0] = np.inf, -np.inf, np.nan
    assert np.argwhere(marked(pixels)).tolist() == [[0, 0], [3, 4], [199, 299]]


@pytest.mark.parametrize("scale", [0, 3e-8])
@pytest.mark.parametrize("radius", [100, 450, 540])
def test_dead_corners_are_blank_to_their_rim(scale, radius):
    pixels = noise((900, 700))
    y, x = np.indices(pixels.shape)
    dead = np.hypot(x - 350, y - 450) > radius
    pixels[dead] *= scale
    assert_array_equal(marked(pixels), dead)


@given(st.integers(40, 130), st.integers(0, 4080), st.sampled_from([(4, 4), (1, 16), (16, 1), (20, 9)]))
def test_a_dead_rectangle_is_found_anywhere(row, column, size):
    pixels = np.linspace(1, 2, 150 * 4096, dtype=np.float32).reshape(150, 4096)
    pixels[row : row + size[0], column : column + size[1]] = 0
    dead = pixels == 0
    assert np.array_equal(marked(pixels), dead)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_an_image_of_nothing_is_all_blank(value):
    assert marked(np.full((12, 12), value, np.float32)).all()


def test_a_border_that_is_padded_with_a_constant_is_blank():
    pixels = np.random.default_rng(0).normal(0, 0.01, (100, 80)).astype(np.float32)
    pixels[-10:] = pixels[40, 40] = -0.155
    mark_blanks(pixels)
    assert np.isnan(pixels[-10:]).all()
    assert np.isfinite(pixels[:-10]).all()

"""Pairs of planes with one header, whose relation is known by how they were made."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from tests.support.images import reader
from trap_core.contracts import Beam, Image
from trap_core.ingest.blanks import mark_blanks
from trap_core.ingest.comparison import are_copies, by_product_kind
from trap_core.testing import Simulator


class Scene:
    def __init__(self, seed, beam, size):
        self.rng = np.random.default_rng(seed)
        self.field = Simulator(size=size, beam=Beam(10 * beam, 8 * beam, 20), rms=1.0)
        self.sources = self.field.sources(*self.field.scatter(6, self.rng), self.rng.uniform(15, 300, 6))
        self.noise = self.new_noise()
        self.sky = self.field.image(self.sources + self.noise)
        self.gain = np.exp(-((np.indices((size, size)) / size - 0.5) ** 2).sum(axis=0) * 6)

    def new_noise(self):
        return self.field.noise(self.rng)

    def boxcar(self, pixels):
        return ndimage.uniform_filter(pixels, int(self.field.beam.major))

    def regridded(self):
        other = replace(self.field, pixel_arcsec=self.rng.uniform(7, 11), dec=30.001)
        x, y = self.field.grid.to_pixel(*other.grid.to_sky(*np.indices(other.grid.shape)[::-1]))
        return other.image(ndimage.map_coordinates(self.sky.pixels, [y, x], order=1, cval=np.nan))

    def relation(self, other):
        other = other if isinstance(other, Image) else self.field.image(other)
        assert by_product_kind(self.sky, other) is None
        if kind := by_product_kind(other, self.sky):
            return kind
        assert are_copies(self.sky, other) == are_copies(other, self.sky)
        return "copy" if are_copies(self.sky, other) else "different"


def blanked(pixels):
    mark_blanks(pixels := np.array(pixels, np.float32))
    return pixels


MADE = [
    ("copy", lambda scene: scene.sky.pixels / scene.gain),
    ("copy", lambda scene: np.where(scene.gain > 0.4, scene.sky.pixels * scene.gain / 5, np.nan)),
    ("copy", lambda scene: np.round(scene.sky.pixels * 8) / 8),
    ("copy", Scene.regridded),
    ("different", lambda scene: scene.sources + scene.new_noise()),
    ("different", lambda scene: scene.sources + 30 * scene.new_noise()),
    ("different", lambda scene: scene.sources + scene.noise + 0.4 * scene.new_noise()),
    ("different", lambda scene: scene.sky.pixels + scene.field.sources(150.01, 30.01, 400)),
    ("a residual", lambda scene: scene.noise),
    ("a residual", lambda scene: scene.new_noise() / scene.gain),
    ("a noise map", lambda scene: np.sqrt(scene.boxcar(scene.noise**2)) / scene.gain),
    ("a background map", lambda scene: scene.boxcar(scene.noise)),
    ("a PSF", lambda scene: np.sinc(np.hypot(*np.indices(scene.gain.shape) - len(scene.gain) // 2) / 5)),
    ("a model", lambda scene: blanked(scene.sources)),
    ("a model", lambda scene: blanked(np.where(scene.sources > 10, scene.sources / 20, 0))),
    ("blank", lambda scene: scene.noise * np.nan),
]


@pytest.mark.parametrize(("relation", "make"), MADE)
@settings(max_examples=3)
@given(seed=st.integers(0, 9999), beam=st.floats(3, 7), size=st.integers(160, 260))
def test_relations(relation, make, seed, beam, size):
    scene = Scene(seed, beam, size)
    assert scene.relation(make(scene)).startswith(relation)


def test_a_scan_that_lacks_the_only_source_is_no_residual_unless_the_noise_is_the_same():
    scene = Scene(0, 5, 128)
    scene.sky = scene.field.image(scene.noise + scene.field.sources(150, 30, 50))
    assert scene.relation(scene.new_noise()) == "different"
    assert scene.relation(scene.noise).startswith("a residual")


def test_real_images_are_copies_of_themselves_corrected_and_not_of_another_epoch(samples):
    images = reader()
    first, second = (images.load(images.planes(path)[0]) for path in sorted((samples / "meerkat").glob("*.fits")))
    gain = np.linspace(1, 3, 512, dtype=np.float32)
    assert are_copies(first, Image(first.plane, first.pixels * gain))
    assert not are_copies(first, second)
    assert by_product_kind(first, second) is by_product_kind(second, first) is None

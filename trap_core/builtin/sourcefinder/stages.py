"""The three things that the finder does to an image."""

from dataclasses import replace
from functools import lru_cache

from trap_core.builtin.sourcefinder import blind, detection, forced, noise
from trap_core.builtin.sourcefinder.kernels.scene import scene_of
from trap_core.builtin.sourcefinder.settings import SourceFinderSettings
from trap_core.builtin.sourcefinder.supplied import has_map, supplied_maps
from trap_core.builtin.sourcefinder.tables import beam_areas
from trap_core.contracts import Beam, Extraction, Image, Measurements, NoiseMaps, SkyGrid
from trap_core.errors import UnreadableImage
from trap_core.sky import Floats


def maps(image: Image, settings: SourceFinderSettings) -> NoiseMaps:
    area = _beam_area(image)

    def estimate() -> NoiseMaps:
        return noise.estimate(image.pixels, area, settings.grid_pixels)

    if any(has_map(name, image.plane, settings) for name in ("noise_map", "background_map")):
        return supplied_maps(image, settings, area, estimate)
    return estimate()


def find(image: Image, maps: NoiseMaps, settings: SourceFinderSettings) -> Extraction:
    scene, sigma = scene_of(image.pixels, maps), float(settings.detection_sigma)
    if settings.fdr_alpha is not None:
        area = _beam_area(image)
        # A supplied map is taken as exact. Nodes closer than a cell's least size come from resampling for one.
        least_area = 100 * area if has_map("background_map", image.plane, settings) else 0
        cell_area = max(maps.spacing[0] * maps.spacing[1], least_area)
        scatter = 0.0 if has_map("noise_map", image.plane, settings) else noise.rms_scatter(area, cell_area)
        sigma = detection.fdr_threshold(scene, settings, settings.fdr_alpha, area, min(scatter, 0.1))
    parts, searched = detection.detect(scene, settings, sigma)
    return Extraction(blind.measure(scene, parts, searched, image.plane.grid, _beam(image), settings), sigma, searched)


def find_both_signs(image: Image, maps: NoiseMaps, settings: SourceFinderSettings) -> Extraction:
    """A negative source has negative fluxes, and like any other a positive significance."""
    positive = find(image, maps, settings)
    negated = find(Image(image.plane, -image.pixels), replace(maps, background=-maps.background), settings).measurements
    negative = replace(negated, peak_flux=-negated.peak_flux, int_flux=-negated.int_flux)
    return replace(positive, measurements=Measurements.concatenate([positive.measurements, negative]))


def force(image: Image, maps: NoiseMaps, ra: Floats, dec: Floats, known_ra: Floats, known_dec: Floats) -> Measurements:
    return forced.force(scene_of(image.pixels, maps), image.plane.grid, _beam(image), ra, dec, known_ra, known_dec)


def _beam(image: Image) -> Beam:
    if image.plane.beam is None:
        raise UnreadableImage("it has no beam; set image.beam_major")
    return image.plane.beam


def _beam_area(image: Image) -> float:
    return _central_beam_area(image.plane.grid, _beam(image))


@lru_cache(maxsize=256)
def _central_beam_area(grid: SkyGrid, beam: Beam) -> float:
    """In pixels."""
    area = float(beam_areas(beam.pixel_covariance(grid, *grid.to_pixel(*grid.centre))))
    if not 0 < area < float("inf"):
        raise UnreadableImage("its pixels do not lie on the sky")
    return area

"""Tie an image to the known sky."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trap_core.contracts import Calibration, Coverage, ImageContext, KnownSky, NoiseMaps
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import AdmittedImage, ImageMeasurements
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.curves import Sum
from trap_core.pipeline.state.earlier_steps import EarlierSteps
from trap_core.registry.failures import reporting_failure


def calibrate(
    image: AdmittedImage, catalogue: Catalogue, earlier: EarlierSteps, providers: Providers
) -> ImageMeasurements:
    """The image's blind measurements with their corrections. They belong to no source yet."""
    calibrator, config = providers.calibrator, providers.config
    rows = np.flatnonzero(catalogue.active)
    sums = catalogue.curves_of(image.band_id, "I").state[rows, : len(Sum)].T
    known = KnownSky(
        ra=catalogue["ra"][rows],
        dec=catalogue["decl"][rows],
        ra_err=catalogue["ra_err"][rows],
        dec_err=catalogue["decl_err"][rows],
        peak_flux=sums[Sum.TIED_PEAK],
        int_flux=sums[Sum.TIED_INT],
        weight=sums[Sum.TIED_INT_WEIGHT],
        n_points=sums[Sum.POINTS],
        n_detections=sums[Sum.DETECTIONS],
        reference=providers.reference_near(image.plane.grid),
        earlier_scatters=[each.flux_scatter for each in earlier.statistics(image.field_id, image.band_id, "I")],
    )
    with reporting_failure("calibrator", calibrator.name):
        result = calibrator.calibrate(image.plane, image.found, known, image.telescope)
        nodes = result.nodes
        for each in filter(None, (nodes, result.own)):
            if not (np.isfinite(each).all() and (each.flux_scale > 0).all() and result.smearing > 0):
                raise ValueError("its corrections are not finite, or its flux scale is not positive")
        result = replace(
            result,
            flux_corrected=config.calibration.correct_flux and bool((nodes.flux_scale != 1).any()),
            position_corrected=config.calibration.correct_position and bool(nodes.east.any() or nodes.north.any()),
        )
        return ImageMeasurements.of(
            _context(image, result, earlier.totals.step + 1), "blind", image.found, image.telescope
        )


def with_calibration_of_stokes_i(
    processed: Sequence[AdmittedImage], blind: Sequence[ImageMeasurements], step: int
) -> dict[int, ImageContext]:
    """Every processed image, by its id. Other Stokes planes take the calibration of their pointing and band."""
    searched = {each.image.image_id: each.image for each in blind}
    shared = {(image.field_id, image.band_id): replace(image.calibration, own=None) for image in searched.values()}
    return {
        each.image_id: searched.get(each.image_id)
        or _context(each, shared.get((each.field_id, each.band_id), Calibration()), step)
        for each in processed
    }


def _context(image: AdmittedImage, calibration: Calibration, step: int) -> ImageContext:
    plane, maps, extraction = image.plane, image.examined.maps, image.examined.extraction
    assert plane.time
    assert plane.beam
    assert maps
    assert extraction
    lowest, highest = _noise_range(maps, extraction.searched)
    return ImageContext(
        image_id=image.image_id,
        step=step,
        observation_id=image.same_data_as or image.image_id,
        field_id=image.field_id,
        band_id=image.band_id,
        plane=plane,
        time=plane.time,
        beam=plane.beam,
        maps=maps,
        searched=extraction.searched,
        detection_sigma=extraction.detection_sigma,
        rms_min=lowest,
        rms_max=highest,
        calibration=calibration,
    )


def _noise_range(maps: NoiseMaps, searched: Coverage) -> tuple[float, float]:
    """Over the nodes that lie in the searched area, or over all if none does."""
    stride = math.ceil(max(maps.rms.shape) / 512)
    rms = maps.rms[::stride, ::stride]
    x = maps.origin[0] + maps.spacing[0] * stride * np.arange(rms.shape[1])
    y = maps.origin[1] + maps.spacing[1] * stride * np.arange(rms.shape[0])[:, None]
    inside = searched.holds(x, y)
    values = rms[inside] if inside.any() else rms.ravel()
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))

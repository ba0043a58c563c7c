"""Null detections and monitored positions (Swinbank et al. 2015, 4.5 and 4.6)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trap_core import sky
from trap_core.config import Config
from trap_core.contracts import ImageContext, Measurements, Telescope
from trap_core.contracts.image import FWHM_PER_SIGMA
from trap_core.errors import PluginError, UnreadableImage
from trap_core.execution.tasks import Examined, ForcedTask, Targets, measured
from trap_core.execution.workers import Workers
from trap_core.pipeline.records import AdmittedImage, ImageMeasurements
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.sky import Floats, Indices


class PlaneFailed(Exception):
    """A plane that was examined could not be measured again. The step is repeated without it."""

    def __init__(self, examined: Examined, reason: str) -> None:
        super().__init__(reason)
        self.examined = examined


def force_fit(
    processed: Sequence[AdmittedImage],
    images: Mapping[int, ImageContext],
    blind: Sequence[ImageMeasurements],
    catalogue: Catalogue,
    workers: Workers,
    config: Config,
) -> list[ImageMeasurements]:
    """Measure, in every plane, each source that it did not detect and each monitored position."""
    started, found = [], {each.image.image_id: each for each in blind}
    for admitted in processed:
        image = images[admitted.image_id]
        if wanted := _wanted(image, found.get(image.image_id), catalogue, config):
            task = ForcedTask(image.plane, image.maps, [each[2] for each in wanted], admitted.examined.image)
            started.append((admitted, image, wanted, workers.force(task)))
    forced = []
    for admitted, image, wanted, result in started:
        try:
            fits = result()
        except (UnreadableImage, PluginError) as error:
            raise PlaneFailed(admitted.examined, str(error)) from error
        for (kind, rows, targets), fit in zip(wanted, fits, strict=True):
            forced.append(
                usable_fits(image, kind, replace(fit, ra=targets.ra, dec=targets.dec), admitted.telescope, rows)
            )
    return forced


def usable_fits(
    image: ImageContext, kind: str, fits: Measurements, telescope: Telescope | None, rows: Indices
) -> ImageMeasurements:
    usable = measured(fits)
    return ImageMeasurements.of(image, kind, fits[usable], telescope, rows[usable])


def without_counterparts(image: ImageContext, targets: Targets, config: Config) -> Targets:
    """A source at a monitored position is the thing monitored, not a neighbour."""
    beams, grid, (ra, dec, known_ra, known_dec) = (
        config.association.counterpart_beams,
        image.plane.grid,
        vars(targets).values(),
    )
    reach = image.beam.major * beams / sky.ARCSEC_PER_DEGREE
    own, other = sky.pairs_within(sky.to_vectors(ra, dec), sky.to_vectors(known_ra, known_dec), reach)
    x, y = grid.to_pixel(ra[own], dec[own])
    apart = np.transpose(grid.to_pixel(known_ra[other], known_dec[other])) - np.transpose([x, y])
    sigmas_squared = np.einsum("ni,nij,nj->n", apart, np.linalg.inv(image.beam.pixel_covariance(grid, x, y)), apart)
    itself = other[sigmas_squared < (FWHM_PER_SIGMA * beams) ** 2]
    return Targets(ra, dec, np.delete(known_ra, itself), np.delete(known_dec, itself))


def _wanted(
    image: ImageContext, blind: ImageMeasurements | None, catalogue: Catalogue, config: Config
) -> list[tuple[str, Indices, Targets]]:
    missing = catalogue.active
    known_ra, known_dec = (blind.raw.ra, blind.raw.dec) if blind else (np.empty(0), np.empty(0))
    if blind:
        missing[blind.links.rows] = False
    wanted = []
    rows, ra, dec = _on_image(image, np.flatnonzero(missing), catalogue)
    if len(rows):
        wanted.append(("forced", rows, Targets(ra, dec, known_ra, known_dec)))
    known_ra, known_dec = np.concatenate([known_ra, ra]), np.concatenate([known_dec, dec])
    rows, ra, dec = _on_image(image, np.flatnonzero(catalogue["monitored"] & ~catalogue["expired"]), catalogue)
    if len(rows):
        wanted.append(("monitor", rows, without_counterparts(image, Targets(ra, dec, known_ra, known_dec), config)))
    return wanted


def _on_image(image: ImageContext, rows: Indices, catalogue: Catalogue) -> tuple[Indices, Floats, Floats]:
    if not len(rows):
        return rows, np.empty(0), np.empty(0)
    grid = image.plane.grid
    ra, dec = image.calibration.apparent(grid, catalogue["ra"][rows], catalogue["decl"][rows])
    held = grid.holds(*grid.to_pixel(ra, dec))
    return rows[held], ra[held], dec[held]

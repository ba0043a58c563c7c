"""Which earlier images really cover a position, and how deep they were there."""

from collections.abc import Mapping

import numpy as np

from trap_core import sky
from trap_core.config import Config
from trap_core.contracts import EarlierImage, ImageContext
from trap_core.pipeline.state.earlier_steps import EarlierSteps, ImageOrder
from trap_core.pipeline.state.pointings import Pointings
from trap_core.sky import Floats


def earlier_images(
    image: ImageContext, ra: Floats, dec: Floats, pointings: Pointings, earlier: EarlierSteps, config: Config
) -> list[EarlierImage]:
    """The latest and the deepest images of the same band that searched any of the positions, latest first.

    Each pointing supplies a fixed number, so that the cost does not grow with the series.
    """
    settings = config.transients
    fields = pointings.reaching(sky.to_vectors(ra, dec), pointings.overlapping(image.field_id))

    def fetch(order: ImageOrder, limit: int) -> dict[int, ImageContext]:
        listed = (
            each for field in fields for each in earlier.images(field, image.band_id, order, limit, image.plane.stokes)
        )
        return {each.image_id: each for each in listed if each.observation_id != image.observation_id}

    found = fetch("latest", 2 * settings.backfill_depth + 2)
    depths: list[ImageOrder] = ["rms"] if settings.noise == "local" else ["rms_min", "rms_max"]
    for depth in depths:
        found |= fetch(depth, settings.deepest_images)
    covering = _covering(found, ra, dec)
    all_covered = np.any([np.zeros(len(ra), bool), *(each.covers for each in covering)], 0).all()
    if len(found) > settings.deepest_images and not all_covered:
        return _covering(found | fetch("latest", settings.search_depth), ra, dec)
    return covering


def _covering(found: Mapping[int, ImageContext], ra: Floats, dec: Floats) -> list[EarlierImage]:
    covering, pixels = [], {}
    for _, image in sorted(((each.time, each.image_id), each) for each in found.values())[::-1]:
        grid, calibration = image.plane.grid, image.calibration
        apparent = calibration.apparent(grid, ra, dec)
        if (key := (grid, apparent[0] is ra or -image.image_id)) not in pixels:
            pixels[key] = grid.to_pixel(*apparent)
        if (covers := image.searched.holds(*pixels[key])).any():
            gain = calibration.smearing / calibration.at(grid, ra, dec).flux_scale
            covering.append(EarlierImage(image, covers, image.maps.rms_at(*pixels[key]) * gain))
    return covering

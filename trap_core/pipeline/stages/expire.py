"""Stop measuring the sources that were most likely noise peaks."""

from collections.abc import Sequence

import numpy as np

from trap_core.config import Config
from trap_core.pipeline.records import ImageMeasurements
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.curves import Sum


def expire(measured: Sequence[ImageMeasurements], catalogue: Catalogue, config: Config) -> Catalogue:
    """Count the steps that missed a source which they should have shown, and retire it after too many."""
    settings = config.association
    detected, covered = np.zeros((2, len(catalogue)), bool)
    for each in measured:
        image, rows = each.image, each.links.rows
        if each.kind == "blind":
            detected[rows] = True
        elif each.kind == "forced" and image.plane.stokes == "I":
            # Only an image of its own band, about as deep as those before, should have shown it.
            sums = catalogue.curves_of(image.band_id, "I").state[rows].T
            usual_noise = np.sqrt(sums[Sum.POINTS] / np.maximum(sums[Sum.TIED_PEAK_WEIGHT], np.finfo(float).tiny))
            is_deep = each.points.peak_flux_err <= config.transients.deeper_factor * usual_noise
            is_searched = image.searched.holds(*image.plane.grid.to_pixel(each.raw.ra, each.raw.dec))
            covered[rows] |= is_searched & is_deep & (sums[Sum.DETECTIONS] > 0)
    missed = np.flatnonzero(covered & ~detected)
    catalogue = catalogue.updated(np.flatnonzero(detected), n_missed=0)
    catalogue = catalogue.updated(missed, n_missed=catalogue["n_missed"][missed] + 1)
    rare = catalogue["n_detections"][missed] < settings.keep_detections
    due = missed[rare & (catalogue["n_missed"][missed] >= settings.expire_after)]
    is_likely = np.array(
        [(source_id, "likely") in catalogue.candidates for source_id in catalogue["source_id"][due]], bool
    )
    return catalogue.updated(due[~is_likely], expired=True)

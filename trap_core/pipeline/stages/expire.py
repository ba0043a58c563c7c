"""Stop measuring the sources that were most likely noise peaks."""

from collections.abc import Sequence

import numpy as np

from trap_core.config import Config
from trap_core.pipeline.records import ImageMeasurements
from trap_core.pipeline.state.catalogue import Catalogue


def expire(measured: Sequence[ImageMeasurements], catalogue: Catalogue, config: Config) -> Catalogue:
    """Count the steps in which each source was covered and missed, and retire those that were missed too often."""
    settings = config.association
    detected, covered = np.zeros((2, len(catalogue)), bool)
    for each in measured:
        image, rows = each.image, each.links.rows
        if each.kind == "blind":
            detected[rows] = True
        elif each.kind == "forced" and image.plane.stokes == "I":
            covered[rows] |= image.searched.holds(*image.plane.grid.to_pixel(each.raw.ra, each.raw.dec))
    missed = np.flatnonzero(covered & ~detected)
    catalogue = catalogue.updated(np.flatnonzero(detected), n_missed=0)
    catalogue = catalogue.updated(missed, n_missed=catalogue["n_missed"][missed] + 1)
    rare = catalogue["n_detections"][missed] < settings.keep_detections
    due = missed[rare & (catalogue["n_missed"][missed] >= settings.expire_after)]
    is_likely = np.array(
        [(source_id, "likely") in catalogue.candidates for source_id in catalogue["source_id"][due]], bool
    )
    return catalogue.updated(due[~is_likely], expired=True)

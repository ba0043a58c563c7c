"""Doubts that need no pixels: a measurement that cannot be trusted, and an image in which too much has changed."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from trap_core import sky
from trap_core.config import Config
from trap_core.contracts import CandidateFlags, Doubt, Flag, ImageContext, Nominee, StepView

_MANY_FRACTION = 0.1


class ImageFaults(CandidateFlags):
    name = "image_faults"

    def __init__(self, config: Config) -> None:
        self._settings = config.flags

    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> list[list[Doubt]]:
        changed: dict[int, dict[int, float]] = defaultdict(dict)
        for each in nominees:
            changed[each.image_id][each.source] = each.significance
        return [[*_of_point(each, view), *self._of_image(each, changed[each.image_id], view)] for each in nominees]

    def _of_image(self, nominee: Nominee, changed: dict[int, float], view: StepView) -> list[Doubt]:
        """Where many sources change at once, a change like theirs is the image's."""
        measured = sum(len(each.sources) for each in view.new_points if each.image.image_id == nominee.image_id)
        if len(changed) <= max(self._settings.many_new, _MANY_FRACTION * measured) or not nominee.significance:
            return []
        usual = float(np.quantile(list(changed.values()), 0.9))
        return [Doubt("many_new", len(changed), 2 * usual / nominee.significance * abs(nominee.change))]


def _of_point(nominee: Nominee, view: StepView) -> list[Doubt]:
    """Our rules nominate by such a point only where the source has no better one."""
    image, flags = view.image(nominee.image_id), Flag(0)
    for each in view.new_points:
        if each.image.image_id == image.image_id:
            flags |= int(each.points.flags[each.sources == nominee.source].sum())
    position = view.sources.ra[nominee.source], view.sources.dec[nominee.source]
    doubts = [Doubt("edge", _beams_to_edge(image, *position))] if Flag.EDGE in flags else []
    if Flag.FIT_FAILED in flags:
        doubts.append(Doubt("fit_failed", 1))
    if Flag.BEYOND_PRIMARY_BEAM in flags:
        doubts.append(Doubt("beyond_primary_beam", float(sky.separation(*position, *image.plane.grid.centre))))
    return doubts


def _beams_to_edge(image: ImageContext, ra: float, dec: float) -> float:
    x, y = image.plane.grid.to_pixel(ra, dec)
    radii = np.linspace(0, 4, 41)
    ring = np.exp(2j * np.pi * np.arange(16) / 16) * radii[:, None] * image.beam.in_pixels(image.plane.grid)[0]
    return float(radii[~image.searched.holds(x + ring.real, y + ring.imag).all(axis=1)].min(initial=radii[-1]))

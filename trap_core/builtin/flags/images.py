"""Doubts that need no pixels: a measurement that cannot be trusted, and an image in which too much has changed."""

import math
from collections.abc import Sequence

import numpy as np

from trap_core import sky
from trap_core.contracts import Doubt, Flag, ImageContext, Nominee, StepView

_MANY_FRACTION = 0.1
#: A part of an image, for the purpose of counting changes, in beams from its middle.
_PART_BEAMS = 15


def many_at_once(
    nominees: Sequence[Nominee], doubts: Sequence[Sequence[Doubt]], view: StepView, many: int
) -> list[list[Doubt]]:
    """Where many sources change at once, a change like theirs is the image's.

    Changes that other ``doubts`` explain, such as the sidelobes of one source, count against their neighbours only.
    """
    if len(nominees) <= many:
        return [[] for _ in nominees]
    sources, images = np.array([(each.source, each.image_id) for each in nominees]).T
    sigma = np.array([each.significance for each in nominees])
    explained = [math.hypot(*(doubt.explains for doubt in own)) for own in doubts]
    is_unexplained = np.array([part < abs(each.change) / 2 for each, part in zip(nominees, explained, strict=True)])
    ra, dec, found = view.sources.ra[sources], view.sources.dec[sources], []
    for n, nominee in enumerate(nominees):
        measured = sum(len(each.sources) for each in view.new_points if each.image.image_id == nominee.image_id)
        company = (images == nominee.image_id) & is_unexplained
        if len(set(sources[company].tolist())) <= max(many, _MANY_FRACTION * measured):
            reach = _PART_BEAMS * view.image(nominee.image_id).beam.major / sky.ARCSEC_PER_DEGREE
            company = (images == nominee.image_id) & (sky.separation(ra[n], dec[n], ra, dec) <= reach)
        if (count := len(set(sources[company].tolist()))) > many and sigma[n]:
            usual = float(np.quantile(sigma[company], 0.9))
            found.append([Doubt("many_new", count, 2 * usual / sigma[n] * abs(nominee.change))])
        else:
            found.append([])
    return found


def faults_of_point(nominee: Nominee, view: StepView) -> list[Doubt]:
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

"""Points that sample the sky of a dataset evenly, and what each image could show there."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trap_core import sky
from trap_core.contracts import ImageContext
from trap_core.sky import Floats

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Patch(NamedTuple):
    """A cone about one pointing, less the cones of earlier pointings; and the images that may overlap it, by time."""

    #: RA, declination and radius in degrees: a row for each earlier cone that it touches, then its own.
    cones: Floats
    images: Sequence[ImageContext]

    def holds(self, ra: Floats, dec: Floats) -> sky.Indices:
        inside = [sky.separation(ra, dec, *centre) <= radius for *centre, radius in self.cones]
        return np.flatnonzero(inside[-1] & (np.sum(inside, axis=0) == 1))

    def points(self, count: int) -> tuple[Floats, Floats, float]:
        """Up to so many, on a spiral; and the area of each, in square degrees."""
        ra, dec, radius = self.cones[-1]
        height = 2 * math.sin(math.radians(radius) / 2) ** 2
        drop, turn = (np.arange(count) + 0.5) / count * height, np.arange(count) * _GOLDEN_ANGLE
        east, north = sky.east_and_north(ra, dec)
        across = np.sqrt(drop * (2 - drop))[:, None] * (np.outer(np.sin(turn), east) + np.outer(np.cos(turn), north))
        found = sky.from_vectors(np.outer(1 - drop, sky.to_vectors(ra, dec)) + across)
        own = self.holds(*found)
        return found[0][own], found[1][own], 2 * math.pi * height * math.degrees(1) ** 2 / count


def patches(images: Sequence[ImageContext]) -> Iterator[Patch]:
    """They hold every pixel, and no two overlap."""
    each_image = np.array([(*each.plane.grid.centre, each.plane.grid.radius) for each in images])
    pointings: dict[int, list[int]] = defaultdict(list)
    for number, image in enumerate(images):
        pointings[image.field_id].append(number)
    cones = np.empty((0, 3))
    for members in pointings.values():
        ra, dec, radii = each_image[members].T
        own = ra[0], dec[0], min((sky.separation(ra[0], dec[0], ra, dec) + radii).max(), 180)
        cones = np.vstack([cones, own])
        touched, near = (sky.separation(*own[:2], *each.T[:2]) <= own[2] + each[:, 2] for each in (cones, each_image))
        yield Patch(cones[touched], [images[n] for n in np.flatnonzero(near).tolist()])


def noise_at(image: ImageContext, ra: Floats, dec: Floats, margin_beams: float = 0) -> Floats:
    """In Jy/beam, with the flux scale removed; infinite unless the place and a margin about it were searched."""
    grid, calibration = image.plane.grid, image.calibration
    x, y = grid.to_pixel(ra, dec)
    turns = np.exp(2j * np.pi * np.arange(8) / 8) if margin_beams else np.empty(0)
    ring = np.append(0, turns * margin_beams * image.beam.in_pixels(grid)[0])[:, None]
    searched, noise = image.searched.holds(x + ring.real, y + ring.imag).all(axis=0), np.full(len(ra), np.inf)
    gain = calibration.smearing / calibration.at(grid, ra[searched], dec[searched]).flux_scale
    noise[searched] = image.maps.rms_at(x[searched], y[searched]) * gain
    return noise

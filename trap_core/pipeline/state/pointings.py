"""Pointings. They bound every search through earlier images, whatever the length of the series."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trap_core import sky
from trap_core.archive.cone import Cone
from trap_core.contracts import SkyGrid
from trap_core.sky import Floats

_TOLERANCE = 0.1
#: Every image of a field lies within this many radii of its first image's centre.
_REACH = 1 + 2.5 * _TOLERANCE


@dataclass(frozen=True, eq=False)
class Pointings:
    #: RA, declination and radius, in the order of ``field_id``.
    cones: Floats = field(default_factory=lambda: np.empty((0, 3)))

    @cached_property
    def _vectors(self) -> Floats:
        return sky.to_vectors(self.cones[:, 0], self.cones[:, 1])

    def including(self, grid: SkyGrid) -> tuple["Pointings", int]:
        """These pointings, with a new one if none suits the image; and the image's ``field_id``."""
        centre, radii = sky.to_vectors(*grid.centre), self.cones[:, 2]
        mismatch = np.maximum(sky.angle_between(self._vectors, centre), np.abs(radii - grid.radius)) / radii
        if len(mismatch) and mismatch.min() <= _TOLERANCE:
            return self, int(mismatch.argmin()) + 1
        return Pointings(np.vstack([self.cones, [*grid.centre, grid.radius]])), len(radii) + 1

    def cone(self, field_id: int) -> Cone:
        ra, dec, radius = self.cones[field_id - 1].tolist()
        return Cone(ra, dec, min(radius * _REACH, 180.0))

    def overlapping(self, field_id: int) -> list[int]:
        apart = sky.angle_between(self._vectors, self._vectors[field_id - 1])
        return list((np.flatnonzero(apart <= (self.cones[:, 2] + self.cones[field_id - 1, 2]) * _REACH) + 1).tolist())

    def reaching(self, vectors: Floats, among: list[int] | None = None) -> list[int]:
        """The fields whose images may hold any of these positions."""
        return [
            field_id
            for field_id in (range(1, len(self.cones) + 1) if among is None else among)
            if (sky.angle_between(vectors, self._vectors[field_id - 1]) <= self.cone(field_id).radius).any()
        ]

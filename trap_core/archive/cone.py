"""Cone searches in SQL: zones narrow the search by index, and chords between unit vectors decide it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sqlalchemy import ColumnElement, Double, and_, cast, func, literal, or_

from trap_core import sky
from trap_core.archive.schema import sources
from trap_core.errors import ConfigError

ZONES_PER_DEGREE = 10
_FORM = "A cone is RA, a declination from -90 to 90, and a radius of at least 0, in degrees."
Expression = ColumnElement[Any]


def zone(angle: ArrayLike) -> NDArray[np.int64]:
    return np.asarray(np.floor(np.multiply(angle, ZONES_PER_DEGREE)), np.int64)


def number(value: float) -> Expression:
    """A bound double; some databases would otherwise take it for a decimal."""
    return cast(literal(float(value)), Double)


def unit_vector(ra: Expression, dec: Expression) -> tuple[Expression, Expression, Expression]:
    longitude, latitude = ra * number(math.pi / 180), dec * number(math.pi / 180)
    return func.cos(latitude) * func.cos(longitude), func.cos(latitude) * func.sin(longitude), func.sin(latitude)


class Cone(NamedTuple):
    ra: float
    dec: float
    radius: float

    @classmethod
    def of(cls, values: Sequence[float]) -> "Cone":
        """From what a user gave."""
        try:
            return cls(*map(float, values)).validated()
        except (TypeError, ValueError):
            raise ConfigError(_FORM) from None

    def validated(self) -> "Cone":
        if not (math.isfinite(self.ra) and -90 <= self.dec <= 90 and 0 <= self.radius < math.inf):
            raise ConfigError(_FORM)
        return self._replace(ra=self.ra % 360, radius=min(self.radius, 180))

    def holds(self, x: Expression, y: Expression, z: Expression) -> Expression:
        """Compares chords, because the cosine of a small radius rounds to 1."""
        # The slack is the rounding error of a unit vector, so that a radius of 0 or 180 does what it says.
        return self._chord_squared(x, y, z) <= number((float(sky.chord(self.radius)) + 1e-15) ** 2)

    def overlaps(self, ra: Expression, dec: Expression, radius: Expression) -> Expression:
        reach = radius + number(self.radius)
        half_chord = func.sin(reach * number(math.pi / 360))
        return or_(reach >= 180, self._chord_squared(*unit_vector(ra, dec)) <= 4 * half_chord * half_chord)

    def zones(self, max_drift: float) -> Expression:
        """The indexed condition that every source meets which is, or ever was, in the cone."""
        radius = self.radius + max_drift + 1e-9
        first, last = (int(zone(dec)) for dec in (max(self.dec - radius, -90), min(self.dec + radius, 90)))
        # With a list of strips, the database can seek to the range of RA within each.
        strips = sources.c.decl_zone.in_(range(first, last + 1))
        if abs(self.dec) + radius >= 90:
            return sources.c.decl_zone.between(first, last)
        half_width = math.degrees(math.asin(min(1, math.sin(math.radians(radius)) / math.cos(math.radians(self.dec)))))
        west, east = (int(zone(sky.wrap_ra(self.ra + side * half_width))) for side in (-1, 1))
        if west <= east:
            return and_(strips, sources.c.ra_zone.between(west, east))
        sides = sources.c.ra_zone.between(west, 360 * ZONES_PER_DEGREE), sources.c.ra_zone.between(0, east)
        return or_(*(and_(strips, side) for side in sides))

    def _chord_squared(self, x: Expression, y: Expression, z: Expression) -> Expression:
        # PostgreSQL refuses a square that underflows.
        centre = [each if abs(each) > 1e-100 else 0.0 for each in sky.to_vectors(self.ra, self.dec)]
        dx, dy, dz = (axis - number(own) for axis, own in zip((x, y, z), centre, strict=True))
        return dx * dx + dy * dy + dz * dz

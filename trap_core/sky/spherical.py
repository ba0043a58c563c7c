"""Spherical geometry on whole arrays. Angles are degrees unless a name says otherwise."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: An array of double-precision numbers.
Floats = NDArray[np.float64]
#: An array of indices into another.
Indices = NDArray[np.intp]
ARCSEC_PER_DEGREE = 3600.0


def to_vectors(ra: ArrayLike, dec: ArrayLike) -> Floats:
    """Unit vectors towards ``ra`` and ``dec``, in degrees, with x, y and z along a new last axis."""
    longitude, latitude = np.radians(ra), np.radians(dec)
    cos_latitude = np.cos(latitude)
    x = cos_latitude * np.cos(longitude)
    vectors = np.empty((*x.shape, 3))
    vectors[..., 0] = x
    vectors[..., 1] = cos_latitude * np.sin(longitude)
    vectors[..., 2] = np.sin(latitude)
    return vectors


def from_vectors(vectors: Floats) -> tuple[Floats, Floats]:
    """RA in [0, 360) and declination, in degrees, of ``vectors`` of any length, with x, y, z along the last axis."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return wrap_ra(np.degrees(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrap_ra(ra: ArrayLike) -> Floats:
    """The right ascension ``ra``, in degrees, brought into [0, 360)."""
    wrapped = np.mod(ra, 360.0)
    # A tiny negative angle rounds to exactly 360.
    return np.where(wrapped == 360.0, 0.0, wrapped)


def chord(angle: ArrayLike) -> Floats:
    """The straight distance between two unit vectors that are ``angle`` degrees apart."""
    return np.asarray(2 * np.sin(np.radians(np.minimum(angle, 180.0)) / 2))


def angle_between(first: Floats, second: Floats) -> Floats:
    """The angle, in degrees, between the unit vectors ``first`` and ``second``.

    It is accurate from microarcseconds to 180°, as an arccosine is not.
    """
    across = np.sqrt(np.square(first - second).sum(axis=-1))
    along = np.sqrt(np.square(first + second).sum(axis=-1))
    return np.asarray(np.degrees(2 * np.arctan2(across, along)))


def separation(ra1: ArrayLike, dec1: ArrayLike, ra2: ArrayLike, dec2: ArrayLike) -> Floats:
    """The great-circle distance from ``ra1``, ``dec1`` to ``ra2``, ``dec2``, all in degrees."""
    return angle_between(to_vectors(ra1, dec1), to_vectors(ra2, dec2))


def east_and_north(ra: ArrayLike, dec: ArrayLike) -> tuple[Floats, Floats]:
    """The unit vectors that point east and north at each position ``ra``, ``dec``, in degrees."""
    _, east, north = _local_axes(ra, dec)
    return east, north


def _local_axes(ra: ArrayLike, dec: ArrayLike) -> Floats:
    """The unit vectors outwards, east and north, along a new first axis."""
    longitude, latitude = np.radians(ra, dtype=float), np.radians(dec, dtype=float)
    cos_ra, sin_ra, cos_dec, sin_dec = np.cos(longitude), np.sin(longitude), np.cos(latitude), np.sin(latitude)
    x = cos_dec * cos_ra
    axes = np.zeros((3, *x.shape, 3))
    axes[0, ..., 0], axes[0, ..., 1], axes[0, ..., 2] = x, cos_dec * sin_ra, sin_dec
    axes[1, ..., 0], axes[1, ..., 1] = -sin_ra, cos_ra
    axes[2, ..., 0], axes[2, ..., 1], axes[2, ..., 2] = -sin_dec * cos_ra, -sin_dec * sin_ra, cos_dec
    return axes


def offsets(ra: ArrayLike, dec: ArrayLike, to_ra: ArrayLike, to_dec: ArrayLike) -> tuple[Floats, Floats]:
    """How far east and north the second position lies on the tangent plane of the first, in arcseconds.

    :param ra, dec: the first position, in degrees.
    :param to_ra, to_dec: the second position, in degrees.
    """
    here, east, north = _local_axes(ra, dec)
    step = np.degrees(to_vectors(to_ra, to_dec) - here) * ARCSEC_PER_DEGREE
    return (step * east).sum(axis=-1), (step * north).sum(axis=-1)


def shifted(ra: ArrayLike, dec: ArrayLike, east_arcsec: ArrayLike, north_arcsec: ArrayLike) -> tuple[Floats, Floats]:
    """The positions ``ra``, ``dec``, in degrees, moved a little on the sky: ``east_arcsec`` and ``north_arcsec``."""
    here, east, north = _local_axes(ra, dec)
    step = np.asarray(east_arcsec)[..., None] * east + np.asarray(north_arcsec)[..., None] * north
    return from_vectors(here + np.radians(step / ARCSEC_PER_DEGREE))


def pairs_within(first: Floats, second: Floats, radius: float) -> tuple[Indices, Indices]:
    """The indices of all pairs of unit vectors from ``first`` and ``second`` within ``radius`` degrees, sorted.

    ``second`` is indexed by strips along one Cartesian axis and sorted along another within each, so there
    is no seam at RA 0 or at a pole, and the cost grows with the number of positions, not with its square.
    """
    if len(first) == 0 or len(second) == 0:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    limit = float(chord(radius))
    # The floor keeps the keys below well above their own rounding error.
    cell = max(limit, 1e-6) * 1.01
    _, strip_axis, sort_axis = np.argsort(np.ptp(second, axis=0), kind="stable")
    strip_stride = 8.0
    keys = np.floor(second[:, strip_axis] / cell) * strip_stride + second[:, sort_axis]
    order = np.argsort(keys, kind="stable")
    keys = keys[order]

    strips = np.floor(first[:, strip_axis] / cell)[:, None] + (-1.0, 0.0, 1.0)
    centres = (strips * strip_stride + first[:, sort_axis, None]).ravel()
    starts = np.searchsorted(keys, centres - cell)
    counts = np.searchsorted(keys, centres + cell, side="right") - starts
    left = np.repeat(np.arange(len(centres)) // 3, counts)
    right = order[np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)]

    near = np.square(first[left] - second[right]).sum(axis=1) <= limit**2
    left, right = left[near], right[near]
    ranked = np.lexsort((right, left))
    return left[ranked], right[ranked]


def best_per_group(groups: NDArray[np.integer], cost: Floats) -> Indices:
    """For each distinct value in ``groups``, the index of its lowest ``cost``; the first wins a tie."""
    order = np.lexsort((cost, groups))
    leads = np.ones(len(order), bool)
    leads[1:] = groups[order[1:]] != groups[order[:-1]]
    return order[leads]

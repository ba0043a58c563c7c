"""Spherical geometry, projections and frames, on bare arrays. Angles are degrees unless a name says otherwise."""

from trap_core.sky.spherical import (
    ARCSEC_PER_DEGREE,
    Floats,
    Indices,
    angle_between,
    best_per_group,
    chord,
    east_and_north,
    from_vectors,
    offsets,
    pairs_within,
    separation,
    shifted,
    to_vectors,
    wrap_ra,
)

__all__ = [
    "ARCSEC_PER_DEGREE",
    "Floats",
    "Indices",
    "angle_between",
    "best_per_group",
    "chord",
    "east_and_north",
    "from_vectors",
    "offsets",
    "pairs_within",
    "separation",
    "shifted",
    "to_vectors",
    "wrap_ra",
]

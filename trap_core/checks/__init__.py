"""Quality checks that a telescope plugin can run on its own images, with its own limits."""

from trap_core.checks.beam import Elliptical, Oversampled, Undersampled
from trap_core.checks.bright import BrightSourceDistance
from trap_core.checks.ephemeris import Site, sun
from trap_core.checks.limits import ForTelescope, judge
from trap_core.checks.primary_beam import beyond_primary_beam
from trap_core.checks.smoothness import is_noise_map

__all__ = [
    "BrightSourceDistance",
    "Elliptical",
    "ForTelescope",
    "Oversampled",
    "Site",
    "Undersampled",
    "beyond_primary_beam",
    "is_noise_map",
    "judge",
    "sun",
]

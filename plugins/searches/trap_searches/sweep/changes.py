"""How sure a change in one pixel's light curve is, once all else that is known of that place is allowed for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trap_core.sky import Floats
from trap_searches.regridding import Placement
from trap_searches.sweep.filters import Bools, beyond_chance, contrast, highest_points, residuals, variance_sigma

#: The steepest slope of a Gaussian, as a fraction of its peak per FWHM.
_SLOPE = 1.43


class Change(NamedTuple):
    """Fluxes are in Jy/beam."""

    sigma: float
    size: float
    #: The level outside the change.
    before: float
    noise: float
    #: What the steady emission nearby may have left behind.
    leftover: float
    during: Bools


class Leftovers:
    """The fraction of a steady source that differences between images leave, since beams, gains and offsets differ."""

    def __init__(self, placements: Sequence[Placement], subtraction_error: float) -> None:
        self._floor, shapes, errors = subtraction_error, [], []
        for each in placements:
            beam, nodes = each.image.beam, each.image.calibration.nodes
            stretch, turn = math.log(beam.major / beam.minor), math.radians(2 * beam.angle)
            area = math.log(beam.major * beam.minor * each.image.calibration.smearing)
            shapes.append([area, stretch * math.cos(turn), stretch * math.sin(turn)])
            unapplied = 0 if each.shifted else np.mean(nodes.east**2 + nodes.north**2)
            offset = math.sqrt(np.mean(nodes.position_err**2) + unapplied) / beam.minor
            errors.append(np.mean(nodes.flux_scale_err**2) + (_SLOPE * offset) ** 2)
        # A resolved source's peak follows the beam's area. Half of that as 1σ lets no source reach 3σ by it.
        self._shapes, self._variances = np.array(shapes) / 2, np.array(errors)

    def of_contrast(self, shares: Floats) -> float:
        return math.sqrt(self._floor**2 + np.square(shares @ self._shapes).sum() + shares**2 @ self._variances)

    def of_images(self, weights: Floats) -> Floats:
        shapes = np.square(residuals(self._shapes.T, weights)).sum(axis=0)
        return np.asarray(np.sqrt(self._floor**2 + 4 * shapes + self._variances))


def step(values: Floats, weights: Floats, during: Bools, steady: float, leftovers: Leftovers) -> Change:
    """Between some images and the rest. ``steady`` is the largest mean flux nearby, to which the change adds."""
    shares, rest = contrast(weights, during), ~during & (weights > 0)
    size, fraction = float(shares @ values), weights[during].sum() / weights.sum()
    before = float(np.average(values[rest], weights=weights[rest]))
    # An artefact is restless at other times too.
    freedom = max(rest.sum() - 1, 1)
    scatter = beyond_chance(math.sqrt(weights[rest] @ (values[rest] - before) ** 2 / freedom), freedom)
    noise = scatter / math.sqrt(weights.sum() * fraction * (1 - fraction))
    own = abs(size) * (fraction if size > 0 else 1 - fraction)
    leftover = leftovers.of_contrast(shares) * max(steady - own - 2 / math.sqrt(weights.sum()), 0)
    return Change(abs(size) / math.hypot(noise, leftover), size, before, noise, leftover, during)


def flicker(values: Floats, weights: Floats, steady: float, leftovers: Leftovers) -> Change:
    """Excess variance, which is described as the step up to the highest points."""
    known, nearby = weights > 0, max(steady - 2 / math.sqrt(weights.sum()), 0)
    full = weights / (1 + weights * (leftovers.of_images(weights) * nearby) ** 2)
    # The sky is never negative. So scatter below zero is that of a subtracted source or of a sidelobe.
    level = min(float(np.median(values[known])), 0)
    below = known & (values < level)
    scatter = beyond_chance(math.sqrt(full[below] @ (values[below] - level) ** 2 / max(below.sum(), 1)), below.sum())
    sigma = variance_sigma(full @ residuals(values, full) ** 2 / scatter**2, known.sum() - 1)
    return step(values, weights, highest_points(values, weights), steady, leftovers)._replace(sigma=float(sigma))

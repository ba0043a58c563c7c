"""V, η and the probability of variability (Swinbank et al. 2015, section 4.7.2)."""

from collections.abc import Iterator

import numpy as np

from trap_core import hookimpl
from trap_core.contracts import Metric, Points
from trap_core.sky import Floats


class Variability(Metric):
    """V = s / mean, η = Σ w (I − ξ)² / (N − 1), and P = the χ² distribution of N − 1 degrees at (N − 1) η.

    The sums are updated by Welford's method, because the paper's mean squares cancel for bright sources.
    """

    name = "variability"
    columns = ("v", "eta", "p_variable")
    state_size = 6

    def update(self, state: Floats, points: Points) -> Floats:
        count, mean, squares, weights, weighted_mean, chi_square = state.T
        count += 1
        change = points.flux - mean
        mean += change / count
        squares += change * (points.flux - mean)

        weight = points.flux_err**-2
        change = points.flux - weighted_mean
        chi_square += change**2 * weight * weights / (weights + weight)
        weights += weight
        weighted_mean += change * (weight / weights)
        return state

    def values(self, state: Floats) -> Floats:
        count, mean, squares, _, _, chi_square = state.T
        if not (count > 1).any():
            return np.full((len(state), len(self.columns)), np.nan)
        from scipy.special import chdtr

        freedom = np.where(count > 1, count - 1, np.nan)
        v = np.sqrt(squares / freedom) / np.where(mean > 0, mean, np.nan)
        return np.stack([v, chi_square / freedom, chdtr(freedom, chi_square)], axis=1)


@hookimpl
def trap_variability_metrics() -> Iterator[Metric]:
    yield Variability()

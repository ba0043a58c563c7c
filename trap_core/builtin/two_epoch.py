"""The change between two epochs of a light curve (Mooley et al. 2016)."""

from collections.abc import Iterator

import numpy as np

from trap_core import hookimpl
from trap_core.contracts import Metric, Points
from trap_core.sky import Floats

# For each k, the points with the highest S − kσ and the lowest S + kσ are kept: a small k holds the extreme
# fluxes, and a large one the most precise.
_PENALTIES = np.array([0.0, 3.0, 20.0, 0.0, 3.0, 20.0])
_SIGNS = np.array([1.0, 1.0, 1.0, -1.0, -1.0, -1.0])
_KEPT = len(_SIGNS)
#: The least |Vs| of a pair that the VAST survey counts.
_SIGNIFICANT = 4.3


class TwoEpoch(Metric):
    """The largest |Vs| = |S₁ − S₂| / √(σ₁² + σ₂²), and that pair's |m| = 2 |S₁ − S₂| / (S₁ + S₂).

    Also the largest |m| among pairs with |Vs| ≥ 4.3, or 0 if there are none, which is what VAST reports.
    Each new point is compared with six extreme earlier ones, which is exact when the errors are equal.
    """

    name = "two_epoch"
    columns = ("two_epoch_vs", "two_epoch_m", "two_epoch_m_significant")
    state_size = 4 + 2 * _KEPT

    def update(self, state: Floats, points: Points) -> Floats:
        count, best, index, largest_index = state[:, :4].T
        kept_flux, kept_err = state[:, 4 : 4 + _KEPT], state[:, 4 + _KEPT :]
        flux, err = points.flux[:, None], points.flux_err[:, None]

        change, total = np.abs(flux - kept_flux), flux + kept_flux
        significance = change / np.sqrt(err**2 + kept_err**2)
        indices = 2 * change / np.where(total > 0, total, np.nan)
        pair = np.arange(len(state)), significance.argmax(axis=1)
        better = (count > 0) & (significance[pair] >= best)
        np.copyto(best, significance[pair], where=better)
        np.copyto(index, indices[pair], where=better)
        counted = np.where((significance >= _SIGNIFICANT) & (total > 0), indices, 0).max(axis=1)
        np.maximum(largest_index, counted, out=largest_index, where=count > 0)

        more_extreme = _SIGNS * flux - _PENALTIES * err > _SIGNS * kept_flux - _PENALTIES * kept_err
        replaced = more_extreme | (count == 0)[:, None]
        np.copyto(kept_flux, flux, where=replaced)
        np.copyto(kept_err, err, where=replaced)
        count += 1
        return state

    def values(self, state: Floats) -> Floats:
        return np.where(state[:, :1] > 1, state[:, 1:4], np.nan)


@hookimpl
def trap_variability_metrics() -> Iterator[Metric]:
    yield TwoEpoch()

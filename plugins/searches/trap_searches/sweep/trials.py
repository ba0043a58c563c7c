"""How often noise alone passes a test: the number of independent trials, across the sky and along time."""

import math

import numpy as np
from scipy.special import erf, ndtr, ndtri

from trap_core.sky import Floats
from trap_searches.sweep.filters import box_widths, boxes

#: The share of the false finds that each test may make. They add up to more than 1, since the tests overlap.
SHARES = {"box": 0.8, "variance": 0.2, "fold": 0.2}


def peaks_per_pixel(correlations: Floats, level: float) -> float:
    """The share of pixels at ``level`` σ that are above their neighbours, whose noise is so correlated along x and y.

    Given a pixel at t σ, both neighbours along an axis are lower with probability erf(t √((1 − ρ) / (1 + ρ) / 2)).
    """
    rho = np.clip(correlations, 0, 0.9999)
    return float(erf(level * np.sqrt((1 - rho) / (1 + rho) / 2)).prod())


def independent_boxes(weights: Floats, level: float, rng: np.random.Generator) -> float:
    """At ``level`` σ, per curve with such weights, counting both signs.

    Boxes overlap, so one excursion of the noise lifts several. This draws noise in which a random box is high, and
    counts each such draw as one over the number of boxes that it lifts.
    """
    count, length = weights.shape
    widths = box_widths(length)
    starts = length + 1 - widths
    width = rng.choice(widths, count, p=starts / starts.sum())[:, None]
    inside = (np.arange(length) - rng.integers(0, length + 1 - width)) % (2 * length) < width
    share = (weights * inside).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    direction = np.sqrt(weights) * (inside - share)
    norm = np.linalg.norm(direction, axis=1, keepdims=True)
    is_test = (share[:, 0] > 1e-9) & (share[:, 0] < 1 - 1e-9)
    direction /= np.maximum(norm, 1e-300)
    noise = rng.standard_normal(weights.shape)
    height = -ndtri(rng.uniform(size=(count, 1)) * ndtr(-level))
    noise += (height - (noise * direction).sum(axis=1, keepdims=True)) * direction
    values = noise / np.sqrt(np.where(weights > 0, weights, np.inf))
    lifted = np.sum([(np.abs(sigmas) >= level).sum(axis=1) for sigmas in boxes(values, weights)], axis=0)
    return float(2 * starts.sum() * np.mean(is_test / np.maximum(lifted, 1)))


def false_finds(sigma: float, test: str, trials: float) -> float:
    """The lowest rate of false finds, of a whole sweep, at which a test with so many trials accepts this σ."""
    return float(trials * ndtr(-sigma) / SHARES[test])


def threshold(rate: float, test: str, trials: float) -> float:
    """The inverse of ``false_finds``."""
    return float(-ndtri(min(rate * SHARES[test] / trials, 0.5))) if trials > 0 else math.inf

"""From the peaks of all tiles and tests to one find for each event."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trap_core import sky
from trap_core.config import Config
from trap_core.contracts import Doubt, Find, ImageContext
from trap_core.sky import Floats
from trap_searches.sweep.filters import Bools, residuals
from trap_searches.sweep.periods import best_period, repeats

#: The doubts are measured against so many images for each that holds the change. More would lower the noise little.
_BASELINE_RATIO, _LEAST_BASELINE = 4, 8
#: Two light curves follow each other if their correlation is so many times its error.
_CORRELATION_SIGMA = 5.0


@dataclass(frozen=True, eq=False)
class Peak:
    """What a tile reports: a ``Change``, with its test, its place and its light curve."""

    test: str
    position: tuple[float, float]
    sigma: float
    size: float
    before: float
    noise: float
    leftover: float
    image_ids: NDArray[np.int64]
    values: Floats
    weights: Floats
    during: Bools


def best_image(peak: Peak, images: Mapping[int, ImageContext]) -> ImageContext | None:
    """Of the images that hold the change and were searched at its place, that which shows it best."""
    sigma = np.sign(peak.size) * (peak.values - peak.before) * np.sqrt(peak.weights)
    ranked = (images[n] for n in peak.image_ids[peak.during][np.argsort(-sigma[peak.during])].tolist())
    return next((each for each in ranked if each.searched.holds(*each.plane.grid.to_pixel(*peak.position))), None)


def beams_apart(peak: Peak, others: Sequence[Peak], image: ImageContext) -> Floats:
    ra, dec = np.reshape([each.position for each in others], (-1, 2)).T
    return np.asarray(sky.separation(*peak.position, ra, dec) * sky.ARCSEC_PER_DEGREE / image.beam.major)


def is_large(peak: Peak, config: Config) -> bool:
    settings = config.transients
    lower = min(peak.before, peak.before + peak.size)
    return abs(peak.size) >= settings.min_change * lower and len(peak.values) >= settings.min_points


def as_find(
    peak: Peak,
    image: ImageContext,
    expected: float,
    others: Sequence[Peak],
    images: Mapping[int, ImageContext],
    config: Config,
) -> Find:
    """``expected`` is the number of finds so significant that noise would give, and ``others`` are all the peaks."""
    times = np.array([(images[n].time - image.time).total_seconds() for n in peak.image_ids.tolist()])
    evidence = {"noise": peak.noise, "subtraction_error": peak.leftover, "expected_from_noise": expected}
    if peak.test != "box" and repeats(peak.during):
        evidence |= best_period(times, peak.values, peak.weights)
    # Those nearest in time have the most similar artefacts.
    distance = np.abs(np.flatnonzero(~peak.during)[:, None] - np.flatnonzero(peak.during)).min(axis=1)
    nearest = np.argsort(distance, kind="stable")[: max(_BASELINE_RATIO * peak.during.sum(), _LEAST_BASELINE)]
    was_absent = peak.before * math.sqrt(peak.weights[~peak.during].sum()) < config.transients.rise_sigma
    return Find(
        ra=peak.position[0],
        dec=peak.position[1],
        position_err=image.beam.major / (math.sqrt(8 * math.log(2)) * peak.sigma),
        kind="likely" if peak.test == "box" and peak.size > 0 and was_absent else "variable",
        image_id=image.image_id,
        change=peak.size,
        significance=peak.sigma,
        threshold=config.transients.rise_sigma,
        during=tuple(peak.image_ids[peak.during].tolist()),
        baseline=tuple(peak.image_ids[~peak.during][np.sort(nearest)].tolist()),
        evidence=evidence,
        doubts=_common_mode(peak, others, image, config) if peak.test == "variance" else (),
    )


def _common_mode(peak: Peak, others: Sequence[Peak], image: ImageContext, config: Config) -> list[Doubt]:
    """Residuals of steady sources follow the gains, and so each other; a source's sidelobes share its light curve."""
    highest = 0.0
    for other, beams in zip(others, beams_apart(peak, others, image), strict=True):
        _, own, theirs = np.intersect1d(peak.image_ids, other.image_ids, return_indices=True)
        if beams > config.alerts.same_event_beams and len(own) > _CORRELATION_SIGMA**2:
            weights = peak.weights[own]
            first, second = (
                residuals(each, weights) * np.sqrt(weights) for each in (peak.values[own], other.values[theirs])
            )
            correlation = abs(first @ second) / math.sqrt((first @ first) * (second @ second))
            if correlation * math.sqrt(len(own)) >= _CORRELATION_SIGMA:
                highest = max(highest, float(correlation))
    return [Doubt("common_mode", highest, highest * abs(peak.size))] if highest else []

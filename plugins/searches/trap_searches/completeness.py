"""What share of events would raise an alert, from events planted in copies of the pixels."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from astropy.stats import binom_conf_interval
from astropy.table import Table

from trap_core import Archive, ConfigError, ImageSeries, sky
from trap_core.contracts import ImageContext
from trap_core.sky import Floats
from trap_searches.coverage import noise_at, patches
from trap_searches.regridding import Pixels
from trap_searches.tables import table_of

__all__ = ["completeness"]

#: Events lie so many beams from edges and blanks, and so many from each other and from the dataset's own alerts.
_EDGE_BEAMS, _APART_BEAMS = 2.0, 5.0
#: One trial gets no more once so many places in a row have been refused.
_REFUSALS = 100
_POINTS = 5000
_NO_PLACE = "No place clear of edges and alerts was seen in so many epochs; give a shorter --duration."
_COLUMNS = {"flux": "Jy", "duration": int, "planted": int, "alerted": int}
_COLUMNS |= dict.fromkeys(["completeness", "completeness_lower", "completeness_upper"], float)


class _Event(NamedTuple):
    ra: float
    dec: float
    #: The largest major axis of its images, in degrees.
    beam: float
    images: frozenset[int]
    flux: float = 0


def completeness(
    series: ImageSeries,
    fluxes: Sequence[float],
    *,
    duration: int = 1,
    events: int = 100,
    with_sweep: bool = False,
    seed: int = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Table:
    """The share of flares of each flux that raise an alert, with its 95% interval.

    Flares are point sources with a flat spectrum. They lie evenly over the sky that was searched, on top of whatever is
    there, and evenly over the epochs. Few go into any one image, so the pipeline is run several times.

    :param series: the dataset, which is not changed.
    :param fluxes: in Jy.
    :param duration: how many epochs of its place a flare lasts. An epoch is a time step that covers the place.
    :param events: how many to plant of each flux.
    :param with_sweep: also sweep the copies.
    :param seed: for the places and times.
    :param progress: is called with the number of events that are done, and the number in all.
    """
    if not (len(fluxes) and all(0 < each < math.inf for each in fluxes) and min(duration, events) >= 1):
        raise ConfigError("Give at least one flux, in Jy; fluxes, the duration and the number of events are positive.")
    if not (images := series.images()):
        raise ConfigError("The dataset has no processed Stokes I image; run some first.")
    fluxes, rng = sorted(set(fluxes)), np.random.default_rng(seed)
    places, known = _random_events(images, duration, rng), _alerts(series.archive)
    waiting, alerted = rng.permutation(np.repeat(fluxes, events)).tolist(), Counter[float]()
    # More than this in one image would be taken for a fault of the image.
    most = max(series.config.flags.many_new // 2, 1)
    reach = series.config.alerts.same_event_beams or 1
    while waiting:
        planted = [each._replace(flux=waiting.pop()) for each in _one_trial(places, known, len(waiting), most)]
        with series.trial(partial(_pixels_of, planted)) as trial:
            if with_sweep:
                from trap_searches.sweep import sweep

                sweep(trial, most=len(planted) + 200)
            ra, dec = _alerts(trial.archive)
        alerted.update(each.flux for each in planted if (sky.separation(*each[:2], ra, dec) <= reach * each.beam).any())
        progress(len(fluxes) * events - len(waiting), len(fluxes) * events)
    rows = [
        (
            flux,
            duration,
            events,
            alerted[flux],
            alerted[flux] / events,
            *binom_conf_interval(alerted[flux], events, 0.95),
        )
        for flux in fluxes
    ]
    return table_of([dict(zip(_COLUMNS, row, strict=True)) for row in rows], _COLUMNS)


def _alerts(archive: Archive) -> Floats:
    """RA and declination."""
    alerts = map(json.loads, archive.query("alerts", columns=["payload"])["payload"])
    return np.reshape([(each["ra"], each["dec"]) for each in alerts], (-1, 2)).T


def _random_events(images: Sequence[ImageContext], duration: int, rng: np.random.Generator) -> Iterator[_Event | None]:
    """Without end, evenly over area and epochs. ``None`` stands for a draw that hit no searched sky."""
    parts = [(*patch.points(_POINTS), _by_step(patch.images)) for patch in patches(images)]
    volumes = np.array([len(ra) * area * len(steps) * (len(steps) >= duration) for ra, _, area, steps in parts])
    if not volumes.any():
        raise ConfigError(_NO_PLACE)
    while True:
        ras, decs, _, steps = parts[rng.choice(len(parts), p=volumes / volumes.sum())]
        n, epochs = rng.integers(len(ras)), list(steps.values())
        ra, dec = ras[n : n + 1], decs[n : n + 1]
        covering = (
            [each for each in epoch if np.isfinite(noise_at(each, ra, dec, _EDGE_BEAMS)[0])]
            for epoch in epochs[rng.integers(len(epochs)) :]
        )
        during = [next(covering)]
        while during[0] and len(during) < duration and (more := next(covering, None)) is not None:
            during += [more] if more else []
        if not during[0] or len(during) < duration:
            yield None
            continue
        beam = max(each.beam.major for epoch in during for each in epoch) / sky.ARCSEC_PER_DEGREE
        # Also the images of those times that have it close to an edge.
        ids = frozenset(each.image_id for epoch in during for each in steps[epoch[0].step])
        yield _Event(float(ra[0]), float(dec[0]), beam, ids)


def _by_step(images: Sequence[ImageContext]) -> dict[int, list[ImageContext]]:
    steps = defaultdict(list)
    for image in images:
        steps[image.step].append(image)
    return steps


def _one_trial(places: Iterator[_Event | None], alerts: Floats, wanted: int, most_per_image: int) -> list[_Event]:
    chosen, taken, per_image, refused = list[_Event](), alerts, Counter[int](), 0
    while len(chosen) < wanted and refused < (_REFUSALS if chosen else 25 * _REFUSALS):
        event, refused = next(places), refused + 1
        if event is None or max(per_image[n] for n in event.images) >= most_per_image:
            continue
        if (sky.separation(event.ra, event.dec, *taken) > _APART_BEAMS * event.beam).all():
            chosen.append(event)
            per_image.update(event.images)
            taken, refused = np.column_stack([taken, event[:2]]), 0
    if not chosen:
        raise ConfigError(_NO_PLACE)
    return chosen


def _pixels_of(events: Sequence[_Event], image: ImageContext) -> Pixels | None:
    """The events as this image would show them: in its beam, with its offsets, flux scale and smearing."""
    if not (own := [each for each in events if image.image_id in each.images]):
        return None
    grid, calibration = image.plane.grid, image.calibration
    ra, dec, flux = np.array([(each.ra, each.dec, each.flux) for each in own]).T
    peaks = flux * calibration.at(grid, ra, dec).flux_scale / calibration.smearing
    pixels = np.zeros(grid.shape, np.float32)
    for x, y, peak in zip(*grid.to_pixel(*calibration.apparent(grid, ra, dec)), peaks, strict=True):
        covariance = image.beam.pixel_covariance(grid, x, y) * calibration.smearing
        if np.isfinite(covariance).all():
            reach, ((xx, xy), (_, yy)) = 6 * math.sqrt(covariance.max()), np.linalg.inv(covariance)
            columns = np.arange(max(round(x - reach), 0), min(round(x + reach), grid.shape[1]))
            rows = np.arange(max(round(y - reach), 0), min(round(y + reach), grid.shape[0]))[:, None]
            dx, dy = columns - x, rows - y
            pixels[rows, columns] += peak * np.exp(-0.5 * (xx * dx**2 + 2 * xy * dx * dy + yy * dy**2))
    return pixels

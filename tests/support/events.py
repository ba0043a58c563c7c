"""A field of steady sources with a place in the middle for an event, in units of pixels and of the noise."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.support.pipeline import run
from trap_core import sky
from trap_core.contracts import Beam
from trap_core.testing import Simulator

TELESCOPE = Simulator(size=192, beam=Beam(45, 45))
MIDDLE = 96.3, 95.6


def steady(side=4, seed=0):
    """Rows of x, y and flux on a rough grid that leaves the middle free."""
    rng, axis = np.random.default_rng(seed), np.linspace(18, 174, side)
    places = np.array([(x, y) for x in axis for y in axis if np.hypot(x - 96, y - 96) > 25])
    return np.column_stack([places + rng.uniform(-3, 3, places.shape), rng.uniform(40, 150, len(places))]).tolist()


def image(epoch, sources, extra=0.0, **changes):
    """Sources are x, y, total flux and, if resolved, their own FWHM in arcseconds."""
    telescope = replace(TELESCOPE, **changes)
    pixels = telescope.rms * telescope.noise(np.random.default_rng([7, epoch])) + np.multiply(extra, TELESCOPE.rms)
    for x, y, flux, *size in sources:
        seen = Beam(*np.hypot([telescope.beam.major, telescope.beam.minor], sum(size)), telescope.beam.angle)
        peak = flux * TELESCOPE.rms * telescope.beam.major * telescope.beam.minor / (seen.major * seen.minor)
        pixels = pixels + telescope.sources(*TELESCOPE.grid.to_sky(x, y), peak, seen)
    return telescope.image(pixels, epoch)


def judged(images, **settings):
    """The archive and the alerts."""
    archive, log = run(images, settings={"jsonl.path": "alerts.jsonl", **settings}), Path("alerts.jsonl")
    return archive, [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []


def steps_of(alerts, place=MIDDLE):
    """The time step of each alert. All must lie within half a beam of the place."""
    ra, dec = TELESCOPE.grid.to_sky(*place)
    assert all(sky.separation(ra, dec, each["ra"], each["dec"]) * 3600 < 22 for each in alerts)
    return [each["step"] for each in alerts]

"""How well flags tell real candidates from the changing sidelobes of bright sources."""

from collections import Counter
from pathlib import Path

import numpy as np

from contrib.validation._series import Floats, identify, log_uniform, processed
from trap_core.testing import Simulator

SEED = 70303
TELESCOPE = Simulator(size=1024)
BRIGHT, STEADY, TRANSIENTS = 2, 150, 20


def residual_sidelobes(x: float, y: float, rng: np.random.Generator) -> Floats:
    """The residual round a unit source: rings broken by spokes, 2% at three beams, falling as 1/r."""
    beam = TELESCOPE.beam.major / TELESCOPE.pixel_arcsec
    pixels = np.arange(TELESCOPE.size)
    dx, dy = (pixels - x) / beam, (pixels[:, None] - y) / beam
    radius, angle = np.hypot(dx, dy), np.arctan2(dy, dx)
    rings = np.cos(2 * np.pi * radius / rng.uniform(2, 4) + rng.uniform(0, 2 * np.pi))
    spokes = np.cos(rng.integers(2, 5) * angle + rng.uniform(0, 2 * np.pi)) ** 15
    return np.asarray(0.02 * 3 / np.maximum(radius, 3) * rings * spokes * (1 - np.exp(-((radius / 2) ** 2))))


def measure(fields: int, seed: int, epochs: int = 8) -> Counter[tuple[bool, bool]]:
    """Candidates, by whether they are real and whether they are flagged."""
    rng = np.random.default_rng(seed)
    counts: Counter[tuple[bool, bool]] = Counter()
    for _ in range(fields):
        ra, dec = TELESCOPE.scatter(BRIGHT + STEADY + TRANSIENTS, rng)
        ranges = (1000, 3000, BRIGHT), (10, 100, STEADY), (12, 100, TRANSIENTS)
        flux = TELESCOPE.rms * np.concatenate([log_uniform(rng, *each) for each in ranges])
        onset = np.concatenate([np.zeros(BRIGHT + STEADY), rng.integers(1, epochs, TRANSIENTS)])
        x, y = TELESCOPE.grid.to_pixel(ra, dec)
        images = []
        for epoch in range(epochs):
            pixels = TELESCOPE.observe(ra, dec, flux * (epoch >= onset), rng).pixels
            artefacts = sum(flux[n] * residual_sidelobes(x[n], y[n], rng) for n in range(BRIGHT))
            images.append(TELESCOPE.image(pixels + artefacts, epoch))
        with processed(images) as (archive, _alerts):
            candidates = archive.candidates()
        real = identify(candidates, ra, dec, TELESCOPE) >= BRIGHT + STEADY
        counts.update(zip(real.tolist(), (bool(flags) for flags in candidates["flags"]), strict=True))
    return counts


def run(out: Path) -> None:
    counts = measure(10, SEED)
    for real in (False, True):
        total = counts[real, True] + counts[real, False]
        print(f"{'real' if real else 'false'} candidates: {counts[real, True]} of {total} are flagged")

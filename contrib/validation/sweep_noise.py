"""False finds of a sweep in pure noise, beside the number that was asked for."""

import logging
import tempfile
from pathlib import Path

import numpy as np
from trap_searches.sweep import sweep

import trap_core
from trap_core.testing import Simulator, write_fits

RATES = np.array([1.0, 10.0])
#: The number of images, whether the noise is white, the factor by which it varies, and the number of series.
SERIES = ((6, False, 1, 15), (24, False, 3, 8), (100, False, 1, 6), (24, True, 1, 10))


def run(out: Path) -> None:
    logging.getLogger("trap_core").setLevel(logging.ERROR)
    rng, telescope = np.random.default_rng(0), Simulator()
    print(f"images  noise       varies by  series  finds per series, for {', '.join(f'{n:g}' for n in RATES)} asked")
    for epochs, is_white, spread, repeats in SERIES:
        counts = np.zeros(len(RATES))
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as scratch:
                for epoch in range(epochs):
                    noise = rng.normal(size=telescope.grid.shape) if is_white else telescope.noise(rng)
                    image = telescope.image(noise * telescope.rms * rng.uniform(1, spread), epoch)
                    write_fits(image, Path(scratch, f"{epoch}.fits"))
                trap_core.run(f"{scratch}/*.fits", db=f"{scratch}/trap.db", settings={"quality.enabled": False})
                with trap_core.ImageSeries(f"{scratch}/trap.db") as series:
                    counts += [len(sweep(series, false_finds=rate, record=False).finds) for rate in RATES]
        kind, means = "white" if is_white else "beam-shaped", "  ".join(f"{n:5.2f}" for n in counts / repeats)
        print(f"{epochs:<7} {kind:<11} {spread:<10} {repeats:<7} {means}", flush=True)

"""How often the interval of `rates` holds the true surface density of a simulated population."""

import logging
import tempfile
from pathlib import Path

import numpy as np
from trap_searches.rates import rates

import trap_core
from trap_core.testing import Simulator, write_fits

SURVEYS, EPOCHS, CONFIDENCE = 60, 4, 0.9
#: Transients last one epoch. Above the faintest flux, in σ, their number falls as the flux to the power −1.5.
FAINTEST, PER_IMAGE = 8.0, 6.0
FLUXES = np.array([12.0, 30.0, 100.0])


def run(out: Path) -> None:
    logging.getLogger("trap_core").setLevel(logging.ERROR)
    rng, telescope = np.random.default_rng(0), Simulator()
    truth = PER_IMAGE * (FLUXES / FAINTEST) ** -1.5 / (telescope.size * telescope.pixel_arcsec / 3600) ** 2
    held, measured, planted = np.zeros((3, len(FLUXES)))
    for _ in range(SURVEYS):
        with tempfile.TemporaryDirectory() as scratch:
            for epoch in range(EPOCHS):
                count = rng.poisson(PER_IMAGE)
                ra, dec = telescope.grid.to_sky(*rng.uniform(-0.5, telescope.size - 0.5, (2, count)))
                flux = telescope.rms * FAINTEST * rng.uniform(size=count) ** (-1 / 1.5)
                # What is in the first image has no earlier one to have been absent from.
                planted += (epoch > 0) * (flux[:, None] >= FLUXES * telescope.rms).sum(axis=0)
                write_fits(telescope.observe(ra, dec, flux, rng, epoch), Path(scratch, f"{epoch}.fits"))
            trap_core.run(f"{scratch}/*.fits", db=f"{scratch}/trap.db")
            with trap_core.ImageSeries(f"{scratch}/trap.db") as series:
                table = rates(series, fluxes=list(FLUXES * telescope.rms), timescales=[1, 1e6], confidence=CONFIDENCE)
        lower, upper = (table[name].filled(0).data for name in ("density_lower", "density_upper"))
        held += (lower <= truth) & (truth <= upper)
        measured += np.array(table["n_transients"])
    print(f"flux/σ  true density  planted  counted  share of {SURVEYS} intervals at {CONFIDENCE:.0%} that hold it")
    for row in zip(FLUXES, truth, planted, measured, held / SURVEYS, strict=True):
        print("{:<7g} {:<13.3f} {:<8g} {:<8g} {:.2f}".format(*row))

"""A circularly polarised flare; and the VAST team's simulated series, from $TRAP_SAMPLE_DATA."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from contrib.validation._series import processed
from trap_core.testing import Simulator

SEED = 70606


def polarised_flare(fraction: float, rng: np.random.Generator) -> tuple[float, float]:
    """V / I of a flare of 50σ, and its error."""
    total = Simulator(size=128)
    images = [
        telescope.observe(total.ra, total.dec, share * 50 * total.rms * (epoch == 3), rng, epoch)
        for epoch in range(6)
        for telescope, share in ((total, 1), (replace(total, stokes="V"), fraction))
    ]
    with processed(images) as (archive, _alerts):
        points = archive.lightcurves()
    i, v = (max(points[points["stokes"] == stokes], key=lambda point: abs(point["peak_flux"])) for stokes in "IV")
    return v["peak_flux"] / i["peak_flux"], np.hypot(1, fraction) * v["peak_flux_err"] / i["peak_flux"]


def run(out: Path) -> None:
    rng = np.random.default_rng(SEED)
    for fraction in (0.6, -0.6):
        print("A flare with V / I = {:+.2f} gives {:+.2f} ± {:.2f}".format(fraction, *polarised_flare(fraction, rng)))
    if not (samples := os.environ.get("TRAP_SAMPLE_DATA")):
        print("Set TRAP_SAMPLE_DATA for the VAST team's series.")
        return
    with processed([Path(samples, "vast-simulated")]) as (archive, _alerts):
        print(f"VAST: {len(archive.sources())} light curves")
        for row in archive.candidates():
            curve = archive.lightcurves(source=row["source_id"])
            points = ", ".join(f"{point['peak_flux'] * 1e3:.2f} ({point['kind']})" for point in curve)
            print(f"  source {row['source_id']}, {row['kind']}, flags {row['flags'] or 'none'}; mJy: {points}")

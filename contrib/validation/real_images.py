"""Alerts on the real images in $TRAP_SAMPLE_DATA: VLASS cut-outs, Swift J1727.8−1613 and GRB 130427A."""

import os
import tempfile
from pathlib import Path

import numpy as np
from trap_searches.completeness import completeness

import trap_core
from contrib.validation._series import PAPER, processed

SEED = 70707
#: Of the flares that are planted in the VLASS images, in Jy.
FLUXES = 0.002, 0.003, 0.005
SERIES = {
    "VLASS": ["vlass"],
    "Swift J1727": ["meerkat"],
    "GRB 130427A": ["ami/ami-la.image", "ami/SWIFT_554620-130504.fits"],
}


def run(out: Path) -> None:
    if not (samples := os.environ.get("TRAP_SAMPLE_DATA")):
        print("Set TRAP_SAMPLE_DATA to the folder of sample images.")
        return
    for name, parts in SERIES.items():
        paths = [Path(samples, part) for part in parts]
        with processed(paths, PAPER) as (_archive, alerts):
            print(f"{name}, by the paper's rules: {len(alerts)} alerts")
        with processed(paths) as (archive, alerts):
            flagged = {row["source_id"] for row in archive.candidates() if row["flags"]}
            print(f"{name}: {len(alerts)} alerts, and {len(flagged)} sources that are flagged candidates")
            for alert in alerts:
                fluxes = archive.lightcurves(source=alert["source_id"])["peak_flux"]
                points = ", ".join(f"{flux * 1e3:.2f}" for flux in fluxes)
                print(f"  {alert['kind']} at {alert['ra']:.5f} {alert['dec']:+.5f}: {points} mJy/beam")
    with tempfile.TemporaryDirectory() as folder:
        database, config = Path(folder, "trap.db"), Path(folder, "trap.toml")
        config.touch()
        trap_core.run(Path(samples, "vlass"), db=database, config=config)
        with trap_core.ImageSeries(database) as series:
            images = series.archive.images()
            noise = np.median(np.asarray(images["rms"][images["status"] == "processed"]))
            print(f"Flares planted in VLASS, whose median noise is {noise * 1e3:.2f} mJy/beam:")
            completeness(series, FLUXES, events=200, seed=SEED).pprint_all()

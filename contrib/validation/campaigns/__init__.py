"""Precision and recall on whole campaigns, imaged from simulated visibilities. It needs WSClean and python-casacore.

Making the images takes a few minutes a campaign, so they are kept in the output folder.
"""

import csv
from itertools import product
from pathlib import Path

import numpy as np

from contrib.validation._common import show
from contrib.validation._series import processed
from contrib.validation.campaigns.designs import CAMPAIGNS
from contrib.validation.campaigns.scoring import Score, score

SEEDS = 101, 102, 103


def made(name: str, seed: int, out: Path) -> Path:
    """The folder of a campaign's images."""
    folder = out / f"{name}{seed}"
    if not (folder / "truth.csv").exists():
        from contrib.validation.campaigns.observing import observe

        observe(CAMPAIGNS[name], folder, seed)
    return folder


def measure(folder: Path, with_sweep: bool) -> Score:
    images = sorted(folder.glob("*.fits"))
    with processed(images, with_sweep=with_sweep) as (archive, alerts), (folder / "truth.csv").open() as truth:
        return score(list(csv.DictReader(truth)), alerts, archive.candidates())


def run(out: Path) -> None:
    rows = {}
    for name, with_sweep in product(CAMPAIGNS, (False, True)):
        total = Score(*np.sum([measure(made(name, seed, out), with_sweep) for seed in SEEDS], axis=0).tolist())
        ratios = {"recall": total.found / total.findable, "precision": 1 - total.false_alerts / max(total.alerts, 1)}
        rows[f"{name}, with a sweep" if with_sweep else name] = total._asdict() | ratios
    print(f"Sums over {len(SEEDS)} campaigns of each kind\n")
    show(rows)

"""A `weekly` campaign, with resolved sources and candidates to judge, beside `trap` 1.4.0. It needs WSClean."""

import csv
from pathlib import Path

from contrib.benchmarks._tools import require
from contrib.benchmarks.series import beside_peer, peer_detections
from contrib.validation.campaigns import SEEDS, made
from contrib.validation.campaigns.scoring import score
from trap_core import Archive


def run(work: Path) -> None:
    folder = made("weekly", SEEDS[0], work)
    with (folder / "truth.csv").open() as file:
        truth = list(csv.DictReader(file))

    def check_ours(database: Path) -> None:
        with Archive(database) as archive:
            candidates = archive.candidates()
        alarming = [row for row in candidates if not row["flags"] and row["kind"] != "marginal"]
        result = score(truth, alarming, candidates)
        print(f"  {result.found} of {result.findable} events are unflagged candidates")
        require(result.found >= 0.9 * result.findable, "we missed events")

    def check_theirs(database: Path) -> None:
        with Archive(work / "bench.db") as archive:
            ours = archive.sources()["n_detections"].sum()
        require(len(peer_detections(database)) > ours / 2, f"the peer made under half of our {ours} detections")

    print(beside_peer(folder, work, check_ours, check_theirs))

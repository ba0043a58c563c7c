"""Images of 1024² with 500 sources into SQLite, whole process, beside ASTRON's `trap` 1.4.0."""

import sqlite3
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from contrib.benchmarks._tools import ROUNDS, our_run, recovered, require, steady_field, whole_process
from contrib.validation.peers import python_with
from trap_core import Archive
from trap_core.sky import Floats

Check = Callable[[Path], None]

PEER_OPTIONS = (
    "--db_name peer.db --db_overwrite -n 2 --max_concurrent_images 4 --detection_threshold 6 --analysis_threshold 3 "
    "--force_beam --deblend_nthresh 0 --im_radius 100000 --im_margin 0 --im_back_size_x 64 --im_back_size_y 64 "
    "--rms_min 0 --rms_max 10 --reduction_factor_for_rms 2 --max_nr_consecutive_force_fits 10 "
    "--ew_sys_err 2 --ns_sys_err 2 --de_ruiter_r_max 5.68"
)


def run(work: Path) -> None:
    for epochs in (1, 100):
        folder = steady_field(work, 1024, 500, epochs)
        checks = (partial(check, folder=folder, epochs=epochs) for check in (_check_ours, _check_theirs))
        print(f"{epochs} images: {beside_peer(folder, work, *checks)}", flush=True)


def beside_peer(folder: Path, work: Path, check_ours: Check, check_theirs: Check) -> str:
    """Time both pipelines on a folder by turns. Each check is given the database that its side wrote."""
    peer = [python_with("trap", "1.4.0").with_name("trap-run"), *PEER_OPTIONS.split(), "-i"]
    # Whatever either side caches on first use is in place before the clock starts.
    one = steady_field(work, 1024, 500, 1)
    our_run([one], work, repeats=1)
    whole_process([*peer, one / "*.fits"], work)
    rounds = []
    for _ in range(ROUNDS):
        # The peer's one run averages over minutes of the machine's drift; a few of ours would catch only a moment.
        ours = our_run([folder], work, "--workers", 2, repeats=21)
        check_ours(work / "bench.db")
        rounds.append((ours, whole_process([*peer, folder / "*.fits"], work)))
        check_theirs(work / "peer.db")
    ours, theirs = (sorted(side)[ROUNDS // 2] for side in zip(*rounds, strict=True))
    return (
        f"ours {ours.seconds:.2f} s and {ours.megabytes:.0f} MB, "
        f"theirs {theirs.seconds:.1f} s and {theirs.megabytes:.0f} MB: "
        f"{theirs.seconds / ours.seconds:.1f} times faster; by round, "
        + ", ".join(f"{slow.seconds / fast.seconds:.1f}" for fast, slow in rounds)
    )


def peer_detections(database: Path) -> Floats:
    """The RA and declination of each blind measurement."""
    with closing(sqlite3.connect(database)) as connection:
        found = np.array(connection.execute("SELECT ra, dec FROM extracted_sources WHERE NOT is_force_fit").fetchall())
    print(f"  the peer made {len(found)} blind measurements")
    return found


def _check_ours(database: Path, folder: Path, epochs: int) -> None:
    with Archive(database) as archive:
        sources, kinds = archive.sources(), list(archive.candidates()["kind"])
    steady = sources[(sources["n_points"] == epochs) & (sources["n_detections"] > epochs / 2)]
    others, alarming = len(sources) - len(steady), len(kinds) - kinds.count("marginal")
    print(f"  {len(steady)} light curves of {epochs} points, {others} noise peaks, {alarming} likely or variable")
    require(len(steady) == 500 and recovered(folder, steady["ra"], steady["dec"]) == 1, "we missed sources")


def _check_theirs(database: Path, folder: Path, epochs: int) -> None:
    found = peer_detections(database)
    require(len(found) > 0.95 * 500 * epochs and recovered(folder, *found.T) > 0.95, "the peer missed sources")

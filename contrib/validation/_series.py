"""What the studies of the whole pipeline share."""

import json
import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from trap_searches.sweep import sweep

import trap_core
from trap_core import sky
from trap_core.contracts import Image
from trap_core.testing import Simulator

Floats = NDArray[np.float64]

#: The settings that give the behaviour of Swinbank et al. 2015.
PAPER = {
    "sourcefinder.shape": "beam",
    "calibration.enabled": False,
    "association.join_extended": False,
    "association.same_data_seconds": 0,
    "transients.noise": "image",
    "transients.variables": "paper",
    "transients.backfill_depth": 0,
    "flags.enabled": False,
}


@contextmanager
def processed(
    images: Sequence[Image | Path], settings: Mapping[str, Any] | None = None, with_sweep: bool = False
) -> Iterator[tuple[trap_core.Archive, list[dict[str, Any]]]]:
    """The archive of a run on these images, and its alerts."""
    logging.getLogger("trap_core").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        database, log, config = (Path(name) / file for file in ("trap.db", "alerts.jsonl", "trap.toml"))
        log.touch()
        config.touch()
        trap_core.run(images, db=database, config=config, settings={"jsonl.path": log, **(settings or {})})
        if with_sweep:
            with trap_core.ImageSeries(database, config=config, settings={"jsonl.path": log}) as series:
                sweep(series)
        with trap_core.Archive(database) as archive:
            yield archive, [json.loads(line) for line in log.read_text().splitlines()]
    logging.getLogger("trap_core").setLevel(logging.NOTSET)


def identify(rows: Any, ra: Floats, dec: Floats, telescope: Simulator) -> NDArray[np.intp]:
    """For each row with ``ra`` and ``dec``, the index of the true source within half a beam, or -1."""
    found = np.array([(row["ra"], row["dec"]) for row in rows]).reshape(-1, 2)
    apart = sky.separation(found[:, :1], found[:, 1:], ra, dec) * 3600
    return np.where(apart.min(axis=1) < telescope.beam.major / 2, apart.argmin(axis=1), -1)


def radius_squared(telescope: Simulator) -> Floats:
    """Each pixel's squared distance from the centre: 1 at the middle of a side, and no more in the corners."""
    axis = np.linspace(-1, 1, telescope.size)
    return np.asarray(np.minimum(axis**2 + axis[:, None] ** 2, 1))


def log_uniform(rng: np.random.Generator, low: float, high: float, count: int) -> Floats:
    return np.exp(rng.uniform(np.log(low), np.log(high), count))

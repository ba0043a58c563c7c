"""The source finder alone, warm and with the pixels in memory, beside PySE 0.7.1."""

import json
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from contrib.benchmarks._tools import ROUNDS, recovered, require, steady_field, whole_process
from contrib.validation.peers import python_with
from trap_core.execution.tasks import Toolkit
from trap_core.registry.plugins import Registry

REPEATS = 7


def pyse(work: Path, folder: Path, repeats: int) -> dict[str, Any]:
    """PySE's median times on a field's first image, after another image has made it compile."""
    warm_up, image = (each / "epoch-0001.fits" for each in (steady_field(work, 1024, 500, 1), folder))
    script = Path(__file__).absolute().with_name("_pyse.py")
    usage = whole_process([python_with("radio-pyse", "0.7.1"), "-I", script, warm_up, image, repeats], work)
    result: dict[str, Any] = json.loads(usage.output.splitlines()[-1])
    require(recovered(folder, *np.transpose(result["positions"])) > 0.95, "PySE missed sources")
    return result | {"megabytes": usage.megabytes}


def run(work: Path) -> None:
    for size, sources in ((1024, 500), (4096, 10_000)):
        folder = steady_field(work, size, sources, 1)
        rounds = [(_ours(folder), pyse(work, folder, REPEATS)) for _ in range(ROUNDS)]
        find, force = np.median([ours for ours, _ in rounds], axis=0)
        theirs = {key: np.median([peer[key] for _, peer in rounds]) for key in ("find", "force")}
        print(
            f"{size}² with {sources} sources: ours {find * 1e3:.1f} ms, PySE {theirs['find'] * 1e3:.0f} ms: "
            f"{theirs['find'] / find:.1f} times faster\n"
            f"  a forced fit: ours {force * 1e6:.1f} µs, PySE {theirs['force'] * 1e6:.0f} µs: "
            f"{theirs['force'] / force:.0f} times faster"
        )


def _ours(folder: Path) -> tuple[float, float]:
    """The median times of a search, and of one forced fit among all."""
    toolkit = Toolkit(Registry([]))
    finder, nowhere = toolkit.finder, np.empty(0)
    image = toolkit.reader.load(toolkit.reader.planes(folder / "epoch-0001.fits")[0])
    maps = finder.maps(image)
    found = finder.find(image, maps).measurements
    require(recovered(folder, found.ra, found.dec) > 0.999, "we missed sources")
    forced = finder.force(image, maps, found.ra, found.dec, nowhere, nowhere)
    require(np.median(np.abs(forced.peak_flux / found.peak_flux - 1)) < 0.01, "our forced fits are off")
    find = median_seconds(lambda: finder.find(image, finder.maps(image)))
    force = median_seconds(lambda: finder.force(image, maps, found.ra, found.dec, nowhere, nowhere))
    return find, force / len(found)


def median_seconds(call: Callable[[], object]) -> float:
    """Over about as long as PySE's repeats take, so that a moment of the machine decides nothing."""
    times: list[float] = []
    while len(times) < REPEATS or sum(times) < 10:
        times.append(timeit.timeit(call, number=1))
    return float(np.median(times))

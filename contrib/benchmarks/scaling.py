"""How time and memory grow with pixels, sources, epochs and workers."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from contrib.benchmarks._tools import fresh_archive, our_run, require, steady_field
from trap_core.config.layers import Layer
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.registry.plugins import Registry
from trap_core.sky import Floats

LATE_STEPS = 400


def step_times(
    images: Sequence[Path], work: Path, workers: int = 2, between: Callable[[int], None] = lambda done: None
) -> Floats:
    """The seconds that each time step adds, in a process that has already started up. ``between`` is not timed."""
    spans: list[float] = []
    start = time.perf_counter()

    def note(done: int, total: int | None) -> None:
        nonlocal start
        spans.append(time.perf_counter() - start)
        between(done)
        start = time.perf_counter()

    registry = Registry([Layer.from_settings({"database.url": fresh_archive(work), "workers": workers})])
    summary = run_pipeline(registry, Request(list(map(str, images)), progress=note))
    require(summary.processed == len(images), "images were rejected")
    return np.array(spans)


def early_and_late_steps(images: Sequence[Path], work: Path) -> tuple[float, float]:
    """Mean milliseconds of steps 41 to 60, and of the last ``LATE_STEPS``.

    The long run pauses for short ones, because a machine's speed drifts by more than the effect.
    """
    early: list[float] = []
    (aside := work / "aside").mkdir(exist_ok=True)

    def interrupt(done: int) -> None:
        if done >= len(images) - LATE_STEPS and done % 20 == 0:
            early.extend(step_times(images[:70], aside)[40:60])

    late = step_times(images, work, between=interrupt)[-LATE_STEPS:]
    return 1e3 * float(np.mean(early)), 1e3 * float(late.mean())


def run(work: Path) -> None:
    def images(size: int, sources: int, epochs: int) -> list[Path]:
        return sorted(steady_field(work, size, sources, epochs).glob("*.fits"))

    def seconds(*cases: tuple[list[Path], int]) -> Floats:
        """The median for each list of images and number of workers, timed by turns."""
        return np.median([[step_times(paths, work, workers).sum() for paths, workers in cases] for _ in range(5)], 0)

    def compare(what: str, small: float, large: float) -> None:
        print(f"{what}: {small:.4g} and {large:.4g}, a ratio of {large / small:.2f}", flush=True)

    base, big = images(1024, 500, 100)[:30], images(3240, 500, 30)
    step_times(base, work)
    compare("Seconds for 30 images of 1024² and of 3240²", *seconds((base, 2), (big, 2)))
    sparse, crowded = images(2048, 500, 30), images(2048, 5000, 30)
    compare("Seconds for 30 of 2048² with 500 and 5,000 sources", *seconds((sparse, 2), (crowded, 2)))
    for name, paths in (("30 of 3240²", big), ("12 of 8192²", images(8192, 500, 12))):
        compare(f"Seconds for {name} with two workers and with one", *seconds((paths, 2), (paths, 1)))

    long = images(512, 500, 5000)
    short, whole = (our_run([long[0].parent / pattern], work, repeats=1) for pattern in ("epoch-0[0-4]*", "epoch-*"))
    compare("Seconds for 499 and 5,000 epochs", short.seconds, whole.seconds)
    compare("Megabytes for 499 and 5,000 epochs", short.megabytes, whole.megabytes)
    compare("Milliseconds per step, near step 50 and step 5,000", *early_and_late_steps(long, work))

"""A rebuild beside the first run, and its memory as the series grows."""

import os
from pathlib import Path

from contrib.benchmarks._tools import ROUNDS, TRAP, Usage, our_run, require, steady_field, whole_process
from trap_core import Archive

#: Pixels along a side, sources and epochs. TRAP_BENCHMARK_SMALL tries the benchmark in a minute.
CASES = (
    [(256, 50, 40), (256, 50, 400)]
    if os.environ.get("TRAP_BENCHMARK_SMALL")
    else [(1024, 500, 100), (512, 500, 500), (512, 500, 5000)]
)


def _pair(folder: Path, work: Path) -> tuple[Usage, Usage]:
    first = our_run([folder], work, repeats=1)
    with Archive(work / "bench.db") as archive:
        before = archive.summary()
        again = whole_process([*TRAP, "rebuild", "--db", "bench.db"], work)
        require(archive.summary() == before, "the rebuild gave other totals")
    return first, again


def run(work: Path) -> None:
    for size, sources, epochs in CASES:
        pairs = [_pair(steady_field(work, size, sources, epochs), work) for _ in range(ROUNDS if epochs < 1000 else 1)]
        first, again = (sorted(side)[len(side) // 2] for side in zip(*pairs, strict=True))
        sides = (f"{each.seconds:.1f} s and {each.megabytes:.0f} MB" for each in (first, again))
        compared = "run {}, rebuild {}".format(*sides) + f", {first.seconds / again.seconds:.2f} times as fast"
        print(f"{epochs} images of {size}² with {sources} sources: {compared}", flush=True)

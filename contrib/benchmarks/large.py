"""One image of 11,000² with 3,500 sources, as in section 9.3 of the paper, beside PySE 0.7.1."""

from pathlib import Path

from contrib.benchmarks._tools import our_run, recovered, require, steady_field
from contrib.benchmarks.finder import median_seconds, pyse
from trap_core import Archive
from trap_core.execution.tasks import Toolkit
from trap_core.registry.plugins import Registry

SIZE = 11_000


def run(work: Path) -> None:
    folder = steady_field(work, SIZE, 3500, 1)
    ours = our_run([folder], work)
    with Archive(work / "bench.db") as archive:
        sources = archive.sources()
    require(recovered(folder, sources["ra"], sources["dec"]) > 0.999, "we missed sources")
    toolkit = Toolkit(Registry([]))
    (plane,) = toolkit.reader.planes(folder / "epoch-0001.fits")
    warm = median_seconds(lambda: toolkit.examine(plane))
    theirs = pyse(work, folder, 1)
    seconds = theirs["read"] + theirs["find"]
    print(
        f"Reading and searching, warm: ours {warm:.2f} s, PySE {seconds:.1f} s: {seconds / warm:.1f} times faster\n"
        f"Our whole process, into SQLite: {ours.seconds:.2f} s\n"
        f"Memory: ours {ours.megabytes:.0f} MB, {ours.megabytes / (4e-6 * SIZE**2):.2f} times the pixels; "
        f"PySE {theirs['megabytes']:.0f} MB"
    )

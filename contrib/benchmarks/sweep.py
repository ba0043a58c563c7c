"""A sweep of 200 and of 2,000 images of 1024², beside the time merely to read the same files."""

import csv
import io
import shutil
import sys
from pathlib import Path

import numpy as np

from contrib.benchmarks._tools import ROUNDS, TRAP, require, whole_process
from trap_core import sky
from trap_core.testing import Simulator, write_fits

SIZE, LENGTHS = 1024, (200, 2000)
_STEADY, _EVENTS = 50, 3
_READ = """
import sys, pathlib, numpy
for path in sorted(pathlib.Path(sys.argv[1]).glob("*.fits")):
    numpy.fromfile(path, ">f4").astype(numpy.float32)
"""


def run(work: Path, lengths: tuple[int, ...] = LENGTHS, rounds: int = ROUNDS) -> None:
    telescope, seconds = Simulator(size=SIZE), []
    ra, dec = telescope.scatter(_STEADY + _EVENTS, np.random.default_rng(0), apart=12)
    for count in lengths:
        folder = _processed_series(work / f"sweep-{count}", count, telescope, ra, dec)
        usages = []
        for _ in range(rounds):
            shutil.copy(folder / "unswept.db", folder / "trap.db")
            usages.append(whole_process([*TRAP, "sweep", "--workers", 2], folder))
        whole = sorted(usages)[rounds // 2]
        search = sorted(whole_process([*TRAP, "sweep", "--workers", 2, "--dry-run"], folder) for _ in range(rounds))
        read = sorted(whole_process([sys.executable, "-c", _READ, folder], folder) for _ in range(rounds))
        alerts = [row for row in csv.DictReader(io.StringIO(whole.output)) if row["alerted"] == "True"]
        found = np.reshape([(float(row["ra"]), float(row["dec"])) for row in alerts], (-1, 2)).T
        apart = sky.separation(ra[_STEADY:, None], dec[_STEADY:, None], *found)
        require((apart < telescope.beam.minor / 3600).any(axis=1).all(), "the sweep missed an event")
        seconds.append(whole.seconds)
        megapixels, alone = count * SIZE**2 / 1e6, search[rounds // 2].seconds
        print(
            f"{count} images: {whole.seconds:.1f} s, {megapixels / whole.seconds:.0f} Mpixel/s and "
            f"{whole.megabytes:.0f} MB for the whole command; {alone:.1f} s, {megapixels / alone:.0f} Mpixel/s "
            f"without recording its finds; {read[rounds // 2].seconds:.1f} s to read the files once"
        )
    print(f"{lengths[-1] / lengths[0]:g} times the images take {seconds[-1] / seconds[0]:.1f} times as long")


def _processed_series(folder: Path, count: int, telescope: Simulator, ra: sky.Floats, dec: sky.Floats) -> Path:
    """Steady sources of 10 to 200σ, and outbursts of 2.5σ that last twenty images. It is made only once."""
    if not (folder / "unswept.db").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        rng = np.random.default_rng(count)
        steady = telescope.sources(ra[:_STEADY], dec[:_STEADY], 10 * 20 ** rng.random(_STEADY)).astype(np.float32)
        starts = rng.integers(count - 20, size=_EVENTS)
        for epoch in range(count):
            pixels, is_on = steady + telescope.noise(rng), (epoch >= starts) & (epoch < starts + 20)
            if is_on.any():
                pixels += telescope.sources(ra[_STEADY:], dec[_STEADY:], 2.5 * is_on)
            write_fits(telescope.image(pixels * telescope.rms, epoch), folder / f"{epoch:04d}.fits")
        whole_process([*TRAP, "run", "*.fits", "--db", "running.db", "--set", "sourcefinder.detection_sigma=7"], folder)
        (folder / "running.db").rename(folder / "unswept.db")
    return folder

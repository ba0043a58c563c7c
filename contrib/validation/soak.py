"""The memory of a live run over 10,000 time steps, from a watched folder and from a stream."""

import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
from trap_aartfaac.emulator import Emulator

from contrib.validation._common import plot, show
from trap_core.contracts import Image
from trap_core.testing import Simulator, write_fits

STEPS = 10_000
#: By then the bounded caches have filled: SQLite's pages, earlier images, and 4,096 header cards at one a step.
WARM = 5000
#: A leak of a kilobyte a step would fail.
MOST_KB_PER_STEP = 1.0
_FIELD = Simulator(size=192, cadence=1.0)
_STEADY = 24
#: The steps with a flash. Most come early, since it takes about 20 to fill the cache of earlier images.
#: Delivering an alert empties SQLite's cache of pages, so a pause follows in which that can fill.
_FLASHES = (*range(3, 2000, 100), *range(3503, STEPS, 500))
_LEAD_STEPS = 20
_WINDOW = 250


@dataclass
class Soak:
    folder: Path
    steps: int
    process: subprocess.Popen[bytes] | None = None
    #: Resident megabytes, by the number of committed steps.
    memory: dict[int, float] = field(default_factory=dict)

    def images(self) -> Iterator[Image]:
        """Steady sources and a flash now and then, at the pace of the pipeline."""
        rng = np.random.default_rng(0)
        ra, dec = _FIELD.scatter(_STEADY + len(_FLASHES), rng)
        steady = _FIELD.sources(ra[:_STEADY], dec[:_STEADY], 0.05)
        for step in range(self.steps):
            self.wait_for(step - _LEAD_STEPS)
            lit = _STEADY + np.flatnonzero(np.equal(_FLASHES, step))
            flash = _FIELD.sources(ra[lit], dec[lit], 0.05) if len(lit) else 0
            yield _FIELD.image(steady + flash + _FIELD.rms * _FIELD.noise(rng), step)

    def wait_for(self, step: int) -> None:
        while max(self.memory, default=0) < step:
            time.sleep(0.05)
            if self.process is None:
                continue
            if self.process.poll() is not None:
                raise RuntimeError(f"The run ended with status {self.process.returncode}.")
            held = psutil.Process(self.process.pid).memory_info()
            # Without the pages of libraries, which the system drops at will: that could hide a leak.
            self.memory[self.count("steps")] = (held.rss - getattr(held, "shared", 0)) / 2**20

    def count(self, table: str) -> int:
        address = f"{(self.folder / 'trap.db').as_uri()}?mode=ro"
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(address, uri=True)) as connection:
            return int(connection.execute(f"SELECT count(*) FROM {table}").fetchone()[0])
        return 0

    @contextmanager
    def running(self, *arguments: str) -> Iterator[None]:
        command = [sys.executable, "-m", "trap_core", "run", "--quiet", "--set", "jsonl.path=alerts.jsonl", *arguments]
        with subprocess.Popen(command, cwd=self.folder) as self.process:
            try:
                yield
                self.wait_for(self.steps)
            finally:
                self.process.send_signal(signal.SIGTERM)


def watched(soak: Soak) -> None:
    (inbox := soak.folder / "in").mkdir()
    with soak.running("in", "--watch", "--set", "watch.expected_images=1", "--set", "watch.settle_seconds=0"):
        for number, image in enumerate(soak.images()):
            write_fits(image, inbox / f"{number}.fits")


def streamed(soak: Soak) -> None:
    with Emulator([soak.images()], interval=0) as imager:
        address = "--set", f"aartfaac.hosts={imager.host}", "--set", f"aartfaac.ports={imager.ports[0]}"
        with soak.running("--plugins", "aartfaac", *address):
            imager.wait()


def run(out: Path) -> None:
    figures = {}
    with plot(out / "soak.png", 1) as axes:
        for name, feed in {"watched folder": watched, "stream": streamed}.items():
            with tempfile.TemporaryDirectory() as folder:
                feed(soak := Soak(Path(folder), STEPS))
                alerts = len((soak.folder / "alerts.jsonl").read_text().splitlines())
            steps, megabytes = np.array(sorted(soak.memory.items())).T
            axes.plot(steps[1:], megabytes[1:], label=name)
            # A leak shows in every window. A table that is enlarged once shows in one.
            sampled = np.interp(range(WARM, STEPS + 1, _WINDOW), steps, megabytes)
            figures[name] = {
                **{f"MB at {step}": float(np.interp(step, steps, megabytes)) for step in (500, WARM, STEPS)},
                "kB per step": 1024 * float(np.median(np.diff(sampled))) / _WINDOW,
                "alerts": alerts,
            }
        axes.set(xlabel="time step", ylabel="resident memory (MB)", ylim=(0, None))
        axes.legend()
    show(figures)
    if any(row["kB per step"] > MOST_KB_PER_STEP for row in figures.values()):
        raise SystemExit(f"Memory grows by more than {MOST_KB_PER_STEP} kB a step.")

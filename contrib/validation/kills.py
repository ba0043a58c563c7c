"""Runs killed with SIGKILL at random moments and started again, against an undisturbed run, on each database."""

import io
import json
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import partial
from importlib import import_module
from pathlib import Path

from sqlalchemy import Connection, func, inspect, select

from contrib.validation._common import show
from trap_core.archive import schema
from trap_core.archive.database import Database
from trap_core.archive.formats.csv import write_csv
from trap_core.archive.queries import TABLES
from trap_core.archive.snapshot import find_dataset, snapshot
from trap_core.errors import ArchiveError
from trap_core.registry.plugins import Registry
from trap_core.testing.series import write_series

KILLS = 50
#: The command, but saying when its imports are over, so that no kill is wasted on them.
_PROGRAM = (
    "import astropy.io.fits, trap_core.builtin.sourcefinder.finder, trap_core.pipeline.run, trap_core.cli;"
    "print(flush=True); trap_core.cli.main()"
)


def attempt(arguments: Sequence[str], kill_after: float | None = None) -> float | None:
    """The seconds that the run took, or ``None`` if it was killed."""
    command = [sys.executable, "-c", _PROGRAM, "run", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout
        process.stdout.readline()
        start = time.monotonic()
        try:
            _, messages = process.communicate(timeout=kill_after)
        except subprocess.TimeoutExpired:
            process.kill()
            _, messages = process.communicate()
    if process.returncode not in (0, 3, -signal.SIGKILL):
        raise RuntimeError(f"The run failed: {messages}")
    return None if process.returncode == -signal.SIGKILL else time.monotonic() - start


def whole_steps(connection: Connection) -> int:
    """The number of steps in an archive of one dataset, having checked that it holds all of each and no more."""
    if not inspect(connection).get_table_names():
        return 0
    last = connection.execute(select(schema.steps).order_by(schema.steps.c.step.desc()).limit(1)).first()
    tables = schema.images, schema.measurements, schema.associations
    found = [connection.scalar(select(func.count()).select_from(table)) for table in tables[:2]]
    found.append(connection.scalar(select(func.count(tables[2].c.measurement_id.distinct()))))
    found.append(connection.scalar(select(func.max(schema.curves.c.measurement_id))) or 0)
    expected = [last.n_images, *[last.n_measurements] * 3] if last else [0] * 4
    if found != expected:
        raise RuntimeError(f"Half a time step: the counts are {found}, and should be {expected}.")
    return last.step if last else 0


def exported(url: str) -> dict[str, str]:
    texts = {name: io.StringIO() for name in TABLES}
    with (
        closing(Database(Registry([]), url)) as database,
        snapshot(database, find_dataset(database, "default")) as view,
    ):
        for name, text in texts.items():
            write_csv(view.table(name, view.scope()), text.write)
    return {name: text.getvalue() for name, text in texts.items()}


def _steps_in(url: str) -> int:
    with (
        closing(Database(Registry([]), url)) as database,
        suppress(ArchiveError),
        database.reading.connect() as reading,
    ):
        return whole_steps(reading)
    return 0


def _alerts(path: Path) -> set[tuple[int, str]]:
    alerts = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    return {(alert["source_id"], alert["kind"]) for alert in alerts}


def trial(inputs: Sequence[str], new_archive: Callable[[], str], kills: int, seed: int = 0) -> dict[str, float]:
    """Fill one archive after another, killing each run at random, until so many runs have been killed."""
    rng, archives, differing = random.Random(seed), 0, 0
    stopped_at: list[int] = []
    with tempfile.TemporaryDirectory() as folder:

        def start(name: str) -> tuple[str, Path, list[str]]:
            url, alerts = new_archive(), Path(folder, f"{name}.jsonl")
            return url, alerts, [*inputs, "--db", url, "--set", f"jsonl.path={alerts}"]

        url, alerts, arguments = start("undisturbed")
        duration, expected, steps = attempt(arguments), (exported(url), _alerts(alerts)), _steps_in(url)
        assert duration
        while len(stopped_at) < kills:
            url, alerts, arguments = start(str(archives := archives + 1))
            before = len(stopped_at)
            while not (took := attempt(arguments, rng.uniform(0, 0.7 * duration) if len(stopped_at) < kills else None)):
                stopped_at.append(_steps_in(url))
            if len(stopped_at) == before:
                # The machine has become faster since the undisturbed run.
                duration = took
            differing += (exported(url), _alerts(alerts)) != expected
    midway = sum(0 < step < steps for step in stopped_at)
    return {"kills": len(stopped_at), "of them midway": midway, "archives": archives, "that differ": differing}


def run(out: Path) -> None:
    # The tests' servers, which start on loopback and stop with this process.
    servers = import_module("tests.support.servers")
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        paths = write_series(Path(folder), epochs=40, size=256, sources=60, transients=3, variables=3)
        inputs, trials = list(map(str, paths)), {}
        for kind in servers.DATABASES:
            # So that no server is still starting while an undisturbed run is timed.
            servers.new_database(kind)
        for seed, kind in enumerate(servers.DATABASES):
            trials[kind] = pool.submit(trial, inputs, partial(servers.new_database, kind), KILLS, seed)
        show({kind: outcome.result() for kind, outcome in trials.items()})

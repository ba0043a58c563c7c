"""Rebuilds killed with SIGKILL at random moments, with a reader beside them, on each database."""

import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Any

import trap_core
from contrib.validation._common import show
from trap_core.archive import schema
from trap_core.archive.database import Database
from trap_core.registry.plugins import Registry
from trap_core.testing.series import write_series

KILLS = 10
#: The command. Once it has begun to change the archive, it counts an event of SQLAlchemy's, and dies at the given one.
_PROGRAM = """
import os, sys, threading
from sqlalchemy import Engine, event
from trap_core.cli import main

name, left, delay = sys.argv.pop(1), int(sys.argv.pop(1)), float(sys.argv.pop(1))
begun = []

@event.listens_for(Engine, "before_cursor_execute")
def note(connection, cursor, statement, *_):
    begun.extend([True] * statement.lstrip().startswith(("DELETE", "ALTER")))

@event.listens_for(Engine, name)
def count(*_):
    global left
    left -= bool(begun)
    if left == 0:
        threading.Timer(delay, os.kill, [os.getpid(), 9]).start() if delay else os.kill(os.getpid(), 9)

main()
"""


def killed_at(event: str, count: int, arguments: Sequence[str], delay: float = 0) -> bool:
    """Whether the command got as far as its death, which comes ``delay`` seconds after the event."""
    done = subprocess.run(
        [sys.executable, "-c", _PROGRAM, event, str(count), str(delay), *arguments], capture_output=True
    )
    if done.returncode not in (0, -signal.SIGKILL):
        raise RuntimeError(done.stderr.decode())
    return done.returncode != 0


def contents(url: str) -> dict[str, Sequence[Any]]:
    """Every row of every table, in one snapshot."""
    with closing(Database(Registry([]), url)) as database, database.reading.connect() as connection:
        tables = schema.metadata.tables.values()
        return {each.name: connection.execute(each.select().order_by(*each.primary_key)).all() for each in tables}


def _state(url: str) -> int:
    rows = contents(url)
    return hash(tuple(tuple(rows[table.name]) for table in schema.REBUILT if table is not schema.steps))


def trial(url: str, rng: random.Random) -> dict[str, float]:
    """Withdraw and restore the first image by turns. Every other kill comes about the moment of the commit."""
    repairs, states, outcomes = trap_core.Repairs(url), [], Counter[str]()
    for change in (repairs.withdraw, repairs.restore, repairs.withdraw, repairs.restore):
        change(1)
        states.append(_state(url))
    withdrawn, whole = states[2:]
    for number in range(KILLS):
        before = _state(url)
        command = ["images", "withdraw" if before == whole else "restore", "1", "--db", url]
        moment = ("commit", 1) if number % 2 else ("after_cursor_execute", rng.randint(1, 150))
        with ThreadPoolExecutor(1) as pool:
            killed = pool.submit(killed_at, *moment, command, rng.expovariate(100))
            while not killed.done():
                time.sleep(0.05)
                outcomes["reads"] += 1
                outcomes["mixtures"] += _state(url) not in (withdrawn, whole)
        outcomes["kills"] += killed.result()
        after = _state(url)
        outcomes["old" if after == before else "new" if after in (withdrawn, whole) else "mixtures"] += 1
    return {name: outcomes[name] for name in ("kills", "old", "new", "reads", "mixtures")}


def run(out: Path) -> None:
    # The tests' servers, which start on loopback and stop with this process.
    servers, trials = import_module("tests.support.servers"), {}
    with tempfile.TemporaryDirectory() as folder:
        paths = write_series(Path(folder), epochs=8, size=256, sources=30, transients=1, variables=1)
        for seed, kind in enumerate(servers.DATABASES):
            trap_core.run(paths, db=(url := servers.new_database(kind)))
            trials[kind] = trial(url, random.Random(seed))
    show(trials)

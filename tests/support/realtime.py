"""A small series with known transients, and runs that go on beside a test."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Event
from types import SimpleNamespace

import numpy as np

from tests.support.cli import rows
from trap_core.config.layers import Layer
from trap_core.contracts import Alert, CrossMatch, LightCurvePoint
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.registry.discovery import Installed, discover
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

FIELD = Simulator(size=128)
RA, DEC = FIELD.scatter(8, np.random.default_rng(1))
#: The epoch in which each source appears. The last two are the transients.
ONSETS = np.array([0, 0, 0, 0, 0, 0, 2, 4])
FLUX = 0.05

HOSTILE = '<b>α & "β"</b> ]]><!--\r\nBcc: victim@example.org\n.\n$\\x$'
_TIME = datetime(2024, 1, 1, 12, tzinfo=UTC)
ALERT = Alert(
    **{"alert_id": "a-2", "previous_id": "a-1", "dataset": "survey", "step": 3, "source_id": 7, "kind": "likely"},
    **{"significance": 25.0, "ra": 150.25, "dec": -30.5, "position_err": 3.6, "time": _TIME, "created": _TIME},
    **{"image_id": 3, "freq": 1.4e9, "peak_flux": 0.025, "peak_flux_err": 0.001, "v": 1.2, "eta": 300.0},
    flags={"near_bright": 31.0},
    matches=(CrossMatch("pulsars", "B1919+21", 2.0, 0.001),),
    light_curve=(
        LightCurvePoint(_TIME - timedelta(hours=6), 1.4e9, -0.001, 0.001, "backfill"),
        LightCurvePoint(_TIME, 1.4e9, 0.025, 0.001, "blind"),
    ),
)


def observe(epoch, band=0, onsets=ONSETS, field=FIELD):
    telescope = replace(field, freq=field.freq * (1 + band))
    return telescope.observe(RA, DEC, FLUX * (epoch >= onsets), np.random.default_rng([epoch, band]), epoch)


def series(folder="images", epochs=range(6), bands=1, **options):
    Path(folder).mkdir(exist_ok=True)
    return [
        write_fits(observe(epoch, band, **options), Path(folder, f"t{epoch}-b{band}.fits").absolute())
        for epoch in epochs
        for band in range(bands)
    ]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def lines(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()] if Path(path).exists() else []


def curves(*options):
    return rows("export", "lightcurves", *options)


def registry(settings=(), **hooks):
    """With a named plugin that is made of these hooks."""
    from trap_core import hookimpl

    module = SimpleNamespace(**{hook: hookimpl(lambda given=given: given) for hook, given in hooks.items()})
    installed = [*discover(), Installed("own", "trap-own", "1", lambda: module)]
    return Registry([Layer.from_settings(dict(settings)), Layer({"plugins": ["own"]})], installed=installed)


@contextmanager
def live(images=(), settings=(), progress=None, **hooks):
    """A run in a thread. It has `done`, the planes so far, and after the block `summary`."""
    run = SimpleNamespace(done=0, reports=0, stop=Event())

    def count(done, total):
        run.done, run.reports = done, run.reports + 1
        if progress:
            progress(done)

    request = Request(list(map(str, images)), watch=bool(images), stop=run.stop, progress=count)
    with ThreadPoolExecutor(1) as pool:
        run.future = pool.submit(run_pipeline, registry(settings, **hooks), request)
        run.reach = lambda done: wait_for(lambda: run.done >= done or run.future.done())
        try:
            yield run
        finally:
            run.stop.set()
        run.summary = run.future.result()


@contextmanager
def background(*command, log, **options):
    """A program in a process group of its own, all of which ends with the block."""
    with Path(log).open("ab") as output:
        arguments = list(map(str, command))
        process = subprocess.Popen(arguments, stdout=output, stderr=output, start_new_session=True, **options)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def trap_in_background(*arguments, log="run.log", **options):
    return background(sys.executable, "-m", "trap_core", *arguments, log=log, **options)

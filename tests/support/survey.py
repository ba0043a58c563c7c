"""A small survey with a little of everything, and its archive on each database. Both are made once per process."""

import atexit
import csv
import shutil
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from tests.support.cli import trap
from tests.support.servers import new_database
from trap_core.archive.database import Database
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

EPOCHS = 10
#: Across RA 0.
FIELD = Simulator(size=160, ra=0.02, dec=-35)
NAMES = ["Robert'); DROP TABLE sources; --", 'α "Cen" | \\N 100% :x', "=1+1", "null"]


@cache
def folder():
    path = Path(tempfile.mkdtemp(prefix="trap-survey-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    rng = np.random.default_rng(3)
    x, y = np.array([(30, 30), (80, 30), (130, 30), (30, 80), (130, 80), (30, 130), (77, 125), (83, 125), (130, 130)]).T
    ra, dec = FIELD.grid.to_sky(x, y)
    for epoch in range(EPOCHS):
        # A transient, a variable, one that vanishes, and a pair that a wide beam blends at first.
        flux = [40 * (epoch in (4, 5)), 60 + 30 * (-1) ** epoch, 30 * (epoch < 3), 20, 50, 80, 60, 50, 100]
        beam = replace(FIELD.beam, major=120, minor=110) if epoch < 2 else FIELD.beam
        first = replace(FIELD, beam=beam, rms=FIELD.rms * (50 if epoch == 7 else 1))
        others = {"b": replace(FIELD, freq=3e9, beam=beam), "c": replace(FIELD, stokes="V", beam=beam)}
        others |= {"d\t'\\ü\n": replace(FIELD, ra=0.25)} if epoch % 3 == 2 else {}
        for name, telescope in {"a": first, **others}.items():
            image = telescope.observe(ra, dec, np.multiply(flux, FIELD.rms * (telescope.stokes == "I")), rng, epoch)
            write_fits(image, path / f"{epoch}{name}.fits")
    (path / "broken.fits").write_bytes((path / "0a.fits").read_bytes()[:4000])
    with (path / "monitor.csv").open("w", newline="", encoding="utf-8") as file:
        places = [(ra[1], dec[1]), (0.02, -35), (0.05, -35.03), (200, 10)]
        csv.writer(file).writerows(
            [("name", "ra", "dec"), *((name, *at) for name, at in zip(NAMES, places, strict=True))]
        )
    return path


def inputs(first=0, stop=EPOCHS):
    """The arguments of ``run`` for these epochs."""
    paths = [path for epoch in range(first, stop) for path in sorted(folder().glob(f"{epoch}*.fits"))]
    return [*map(str, paths), "--monitor", str(folder() / "monitor.csv")]


@cache
def archive(kind):
    """The URL of the whole survey's archive, with one unreadable file. Not to be changed."""
    url = new_database(kind)
    alerts = f"jsonl.path={folder() / kind}.jsonl"
    trap("run", *inputs(), folder() / "broken.fits", "--db", url, "--set", alerts, status=3)
    return url


@contextmanager
def opened(url):
    database = Database(Registry([]), url)
    try:
        yield database
    finally:
        database.close()


def sql(url, statement, write=False):
    with opened(url) as database, (database.writing if write else database.reading).begin() as connection:
        result = connection.exec_driver_sql(statement, execution_options={"no_parameters": True})
        return None if write else [tuple(row) for row in result]

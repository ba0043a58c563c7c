"""Sorting a folder with no copies into time steps, against reading its headers and doing nothing else."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from trap_core.ingest.inputs import expand
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.scan import Scan
from trap_core.ingest.selection import select
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

_EPOCHS, _BANDS, _ROUNDS = 200, 4, 5


def run(work: Path) -> None:
    folder = work / "scan"
    paths = _write_images(folder)
    reader = ImageReader(Registry.load())

    def scan() -> int:
        steps = Scan(expand([str(folder)], reader).paths, reader, None)
        return sum(len(select(step.items, reader).wanted) for step in steps)

    def read_headers() -> int:
        return sum(len(reader.planes(path)) for path in paths)

    whole, headers = np.min([[_seconds(scan), _seconds(read_headers)] for _ in range(_ROUNDS)], axis=0)
    click.echo(f"{len(paths)} images, each beside its residual: {1e3 * whole / len(paths):.2f} ms of CPU for each,")
    click.echo(f"{whole / headers:.2f} times what their headers alone take.")


def _seconds(work: Callable[[], int]) -> float:
    start = time.process_time()
    if work() != _EPOCHS * _BANDS:
        raise click.ClickException("The scan did not find every image once.")
    return time.process_time() - start


def _write_images(folder: Path) -> list[Path]:
    folder.mkdir(exist_ok=True)
    paths, pixels = [], np.random.default_rng(0).normal(size=(32, 32))
    for band in range(_BANDS):
        telescope = replace(Simulator(size=32), freq=1e9 + 2e8 * band)
        for epoch in range(_EPOCHS):
            paths.append(path := folder / f"field-t{epoch:04d}-{band:04d}-image.fits")
            if not (residual := path.with_name(path.name.replace("-image", "-residual"))).exists():
                residual.write_bytes(write_fits(telescope.image(pixels, epoch), path).read_bytes())
    return paths

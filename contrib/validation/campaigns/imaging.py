"""From visibilities to an image, through a Measurement Set and WSClean."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from casacore import tables

from contrib.validation.campaigns.designs import Array, Campaign


def write_set(path: Path, c: Campaign, centre: tuple[float, float], start: float, rows: tuple[Array, ...]) -> None:
    uvw, data, first, second, seconds = rows
    count, times = len(data), start + seconds
    layout = tables.maketabdesc([tables.makearrcoldesc("DATA", 0j, shape=[1, 4], valuetype="complex")])
    tables.default_ms(str(path), layout).close()
    earth = np.array([[5109e3, 2006e3, -3238e3]]) + np.arange(c.antennas)[:, None]
    contents: dict[str, dict[str, Any]] = {
        "": {
            "UVW": uvw,
            "TIME": times,
            "TIME_CENTROID": times,
            "ANTENNA1": first,
            "ANTENNA2": second,
            "DATA": (data[:, None, None] * [1, 0, 0, 1]).astype(np.complex64),
            "FLAG": np.zeros((count, 1, 4), bool),
            "WEIGHT": np.ones((count, 4)),
            "SIGMA": np.ones((count, 4)),
            "INTERVAL": np.full(count, c.track_s / c.slots),
        },
        "ANTENNA": {"POSITION": earth, "NAME": [f"A{n}" for n in range(c.antennas)]},
        "FIELD": {name: np.array([[centre]]) for name in ("PHASE_DIR", "DELAY_DIR", "REFERENCE_DIR")},
        "SPECTRAL_WINDOW": {
            "NUM_CHAN": [1],
            "REF_FREQUENCY": [c.freq_hz],
            "CHAN_FREQ": np.array([[c.freq_hz]]),
            "CHAN_WIDTH": np.array([[0.4 * c.freq_hz]]),
            "MEAS_FREQ_REF": [5],
        },
        "POLARIZATION": {"NUM_CORR": [4], "CORR_TYPE": np.array([[9, 10, 11, 12]], np.int32)},
        "DATA_DESCRIPTION": {"SPECTRAL_WINDOW_ID": [0], "POLARIZATION_ID": [0]},
        "OBSERVATION": {"TELESCOPE_NAME": [c.telescope]},
    }
    for name, columns in contents.items():
        with tables.table(str(path / name), readonly=False, ack=False) as table:
            table.addrows(len(next(iter(columns.values()))))
            for column, values in columns.items():
                table.putcol(column, values)


def make_image(c: Campaign, rows: tuple[Array, ...], centre: tuple[float, float], start: float, stem: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        write_set(Path(scratch, "set.ms"), c, centre, start, rows)
        clean = (
            "-niter 0 -make-psf"
            if c.subtracted
            else "-niter 20000 -mgain 0.85 -auto-mask 4.5 -auto-threshold 1 -nmiter 5"
        )
        options = f"-quiet -j 1 -size {c.pixels} {c.pixels} -scale {c.beam_arcsec / 4.5}asec -weight briggs 0 {clean}"
        options += "" if c.ghosts else " -use-wgridder"
        command = ["wsclean", *options.split(), "-no-update-model-required", "-name", "out", "set.ms"]
        done = subprocess.run(
            command, cwd=scratch, capture_output=True, text=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        )
        if done.returncode:
            raise SystemExit(f"wsclean failed: {done.stdout[-500:]}{done.stderr[-500:]}")
        pixels, header = fits.getdata(Path(scratch, "out-image.fits"), header=True)
    if c.corrected:
        offsets = (np.indices(pixels.shape[-2:]) - c.pixels // 2) / (c.primary_beam * c.pixels)
        power = np.exp(-4 * np.log(2) * (offsets**2).sum(axis=0))
        pixels = np.where(power > 0.2, pixels / power, np.nan).astype(np.float32)
    fits.writeto(f"{stem}-image{'-pb' * c.corrected}.fits", pixels, header, overwrite=True)

"""PySE, PyBDSF and Aegean beside this finder, on the same 5000 point sources.

Each peer is installed into an environment of its own, under ``$TRAP_PEERS`` or else ``~/.cache/trap/peers``.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from contrib.validation._common import FIELD, find, plot, point_fields, show
from contrib.validation.point_sources import deviations, summary
from trap_core.contracts import Measurements
from trap_core.testing import write_fits

#: The distribution and version of each peer.
PEERS = {
    "PySE-moments": ("radio-pyse", "0.7.1"),
    "PySE-fits": ("radio-pyse", "0.7.1"),
    "PyBDSF": ("bdsf", "1.14.1"),
    "Aegean": ("AegeanTools", "2.3.5"),
}


def python_with(distribution: str, version: str) -> Path:
    """The interpreter of an environment that holds this release, which is made if need be."""
    folder = Path(os.environ.get("TRAP_PEERS", Path.home() / ".cache" / "trap" / "peers")).absolute() / distribution
    python = folder / "bin" / "python"
    ask = [str(python), "-c", f"import importlib.metadata as m; print(m.version({distribution!r}))"]
    if not python.exists() or subprocess.run(ask, capture_output=True, text=True).stdout.strip() != version:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", f"{distribution}=={version}"], check=True)
    return python


def measured_by(peer: str, paths: list[Path]) -> list[Measurements]:
    script = Path(__file__).absolute().with_name("_peer.py")
    command = [str(python_with(*PEERS[peer])), "-I", str(script), peer.lower(), str(FIELD.rms), *map(str, paths)]
    finished = subprocess.run(command, cwd=paths[0].parent, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(f"{peer} failed:\n{finished.stderr[-2000:]}")
    results = []
    for path in paths:
        rows = np.array(json.loads(Path(f"{path}.{peer.lower()}.json").read_text())).reshape(-1, 6)
        rows = rows[np.isfinite(rows[:, [0, 1, 4]]).all(axis=1)] * (1, 1, 3600, 3600, 1, 1)
        names = ("ra", "dec", "ra_err", "dec_err", "peak_flux", "peak_flux_err")
        results.append(Measurements.of(len(rows), **dict(zip(names, rows.T, strict=True))))
    return results


def run(out: Path) -> None:
    images, truths = zip(*point_fields(10, seed=1), strict=True)
    results = {"TraP": [find(image) for image in images]}
    with tempfile.TemporaryDirectory() as folder:
        header = {"EQUINOX": 2000.0, "RESTFRQ": FIELD.freq}
        paths = [write_fits(image, Path(folder, f"{i}.fits"), header) for i, image in enumerate(images)]
        results |= {f"{peer} {version}": measured_by(peer, paths) for peer, (_, version) in PEERS.items()}
    found = {name: deviations(zip(truths, result, strict=True)) for name, result in results.items()}
    show({name: summary(rows) for name, rows in found.items()})

    edges = np.geomspace(10, 200, 7)
    with plot(out / "peers.png", 2) as axes:
        for axis, quantity, unit in zip(axes, ("flux", "position"), ("rms", "bound"), strict=True):
            for name, rows in found.items():
                squares = np.histogram(rows["snr"], edges, weights=rows[quantity] ** 2)[0]
                scatter = np.sqrt(squares / np.histogram(rows["snr"], edges)[0])
                axis.plot(np.sqrt(edges[1:] * edges[:-1]), scatter, "o-", label=name)
            axis.axhline(1, color="k", linestyle=":")
            axis.set(xscale="log", xlabel="signal-to-noise ratio", ylabel=f"rms {quantity} error / {unit}")
            axis.set_xticks([10, 20, 50, 100, 200], ["10", "20", "50", "100", "200"])
            axis.minorticks_off()
        axes[1].legend()

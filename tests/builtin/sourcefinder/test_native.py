"""The kernels as machine code: compiled once, found again, and called safely."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import trap_core
from trap_core.builtin.sourcefinder.kernels.clipping import measure_cells
from trap_core.builtin.sourcefinder.kernels.gaussians import gaussian

#: Prints the noise of an image of unit rms, and whether numba was imported. Only that one kernel is compiled.
MEASURE_NOISE = """
import logging, sys, numpy
logging.basicConfig(level=logging.INFO)
from trap_core.builtin.sourcefinder.native import loader
from trap_core.builtin.sourcefinder.noise import estimate
loader.PARTS = (("clipping:measure_cells",),)
rms = estimate(numpy.random.default_rng(0).normal(size=(300, 300)).astype("f4"), 1.0, 300).rms[1, 1]
print(f"{rms:.1f}", "numba" in sys.modules)
"""


def measure_noise(before="", **environment):
    command = [sys.executable, "-c", f"import sys; {before}\n{MEASURE_NOISE}"]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_only_a_first_run_compiles_even_if_the_installation_is_read_only_and_a_damaged_file_is_replaced(tmp_path):
    installed = tmp_path / "site" / "trap_core"
    shutil.copytree(Path(trap_core.__file__).parent, installed, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions would not stop root, but a file in the place of the cache's folder does.
    (installed / "builtin" / "sourcefinder" / "kernels" / "__pycache__").touch()

    def compiles():
        before = f"sys.path.insert(0, {str(installed.parent)!r})"
        run = measure_noise(before, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=str(tmp_path))
        assert run.stdout == "1.0 False\n"
        return run.stderr.count("Compiling the source finder")

    assert [compiles(), compiles()] == [1, 0]
    (cached,) = (tmp_path / "trap").iterdir()
    cached.write_bytes(cached.read_bytes()[:-100])
    assert compiles() == 1


def test_numba_runs_the_kernels_where_no_process_can_be_started(tmp_path):
    run = measure_noise(f"sys.executable = {str(tmp_path / 'absent')!r}", NUMBA_CACHE_DIR=str(tmp_path))
    assert run.stdout == "1.0 True\n"
    assert "starts more slowly" in run.stderr


@pytest.mark.parametrize("pixels", [np.ones((4, 4)), np.ones(16, "f4"), np.ones((4, 8), "f4")[:, ::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(pixels):
    lattice = np.arange(4)[None]
    with pytest.raises(TypeError, match="contiguous array of float32 with 2 axes"):
        measure_cells(pixels, lattice, lattice, 1.0, 4, np.empty((3, 1, 1)))


def test_a_kernel_that_runs_out_of_memory_says_so():
    lattice = np.zeros((1, 2**25), np.int64)
    with pytest.raises(MemoryError):
        measure_cells(np.ones((4, 4), "f4"), lattice, lattice, 1.0, 4, np.empty((3, 1, 1)))


def test_the_vectorised_gaussian_is_the_exponential():
    squares = [*np.linspace(0, 250, 2501), 1e300]
    assert max(abs(gaussian(each) - math.exp(-each / 2)) for each in squares) < 1e-11

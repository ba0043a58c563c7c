"""The finder as a plugin: what it imports, says and allocates."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

import trap_core
from tests.support.finding import FIELD, drawn, find, finder, noise
from trap_core.ingest.blanks import mark_blanks


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)


def test_making_the_provider_imports_nothing_heavy():
    result = python(
        "import sys; from trap_core.builtin.sourcefinder import trap_source_finders as hook\n"
        "from trap_core.config import Config\n"
        "print([each.name for each in hook(Config())], {'numba', 'astropy'} & set(sys.modules))"
    )
    assert result.stdout.strip() == "['gaussian'] set()"


def test_only_the_first_run_compiles_even_if_the_installation_is_read_only(tmp_path):
    installed = tmp_path / "site" / "trap_core"
    shutil.copytree(Path(trap_core.__file__).parent, installed, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions would not stop root, but a file in the place of the cache's folder does.
    (installed / "builtin" / "sourcefinder" / "kernels" / "__pycache__").touch()
    code = (
        f"import sys; sys.path.insert(0, {str(installed.parent)!r})\n"
        "import logging, numpy; logging.basicConfig(level=logging.INFO)\n"
        "from trap_core.builtin.sourcefinder.noise import estimate\n"
        "estimate(numpy.ones((9, 9), 'f4'), 20.0, None)"
    )
    runs = [python(code, NUMBA_CACHE_DIR="", HOME=str(tmp_path), XDG_CACHE_HOME=str(tmp_path)).stderr for _ in range(2)]
    assert [run.count("Compiling the source finder") for run in runs] == [1, 0]


def test_threads_give_identical_results():
    pixels = drawn([(x, y, 30) for x in range(20, 250, 9) for y in range(20, 250, 40)]) + noise()
    with ThreadPoolExecutor(4) as pool:
        results = [np.array(list(vars(found).values())).tobytes() for found in pool.map(find, [pixels] * 8)]
    assert len(set(results)) == 1


def test_no_full_size_map_is_made():
    find(drawn([(99, 99, 30)]) + noise())
    image = replace(FIELD, size=2048).image(np.tile(drawn([(99, 99, 30)]) + noise(), (8, 8)))
    tracemalloc.start()
    mark_blanks(image.pixels)
    found = finder().find(image, finder().maps(image)).measurements
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(found) == 64
    assert peak < 0.4 * image.pixels.nbytes


def test_an_analysis_threshold_above_the_detection_threshold_is_refused():
    with pytest.raises(ValidationError, match="analysis_sigma is above detection_sigma"):
        finder(detection_sigma=2.5)

"""The finder as a plugin: what it imports, says and allocates."""

import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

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

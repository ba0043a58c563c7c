"""What the first run after installing spends on compiling, and whether the kernels use vector instructions."""

import os
import pkgutil
import re
import tempfile
from pathlib import Path
from unittest.mock import patch

from contrib.benchmarks._tools import ROUNDS, our_run, require, steady_field
from trap_core.builtin.sourcefinder import kernels
from trap_core.builtin.sourcefinder.native import build, loader


def run(work: Path) -> None:
    image, extra = steady_field(work, 1024, 500, 1), []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
            first, second = (our_run([image], work, repeats=1).seconds for _ in range(2))
            require(any(Path(cache).iterdir()), "nothing was compiled")
        extra.append(first - second)
    print(f"The first run takes longer than the second by {', '.join(f'{each:.1f}' for each in sorted(extra))} s")
    for name in (name for part in loader.PARTS for name in part):
        code = str(build.optimised([pkgutil.resolve_name(f"{kernels.__name__}.{name}").__wrapped__]))
        widths = re.findall(r"= f(?:add|sub|mul|cmp) [a-z ]*(?:<(\d+) x )?(?:float|double)", code)
        wide = sum(int(width or 1) >= 4 for width in widths)
        print(f"{name}: {wide} of {len(widths)} floating-point operations take four or more numbers at once")

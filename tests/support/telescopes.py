"""Reading and judging a simulated image as a run with some plugins would."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from trap_core import sky
from trap_core.contracts import Flag, ImageCheck, Measurements
from trap_core.ingest.reader import ImageReader
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits


class Setup:
    def __init__(self, plugin, settings=None):
        self.registry = Registry.load(plugins=[plugin], settings=settings)
        self.reader = ImageReader(self.registry)

    def read(self, path):
        return self.reader.load(self.reader.planes(Path(path))[0])

    def simulate(self, simulator, header=None, **changes):
        """Noise, written as FITS and read back."""
        image = replace(simulator, **changes).observe([], [], [], np.random.default_rng(0))
        return self.read(write_fits(image, Path("simulated.fits"), header))

    def verdicts(self, image, outcome):
        checks = [check for check in self.registry.providers("trap_quality_checks") if isinstance(check, ImageCheck)]
        found = {check.name: check.check(image) for check in checks}
        return {name: verdict for name, verdict in found.items() if verdict and verdict.outcome == outcome}

    def telescope(self, **changes):
        return self.reader.telescope_of(replace(Simulator(size=16), **changes).image(np.zeros((16, 16))).plane)

    def flagged(self, plane, ra, dec, arcmin_north):
        """Whether a source at each distance north of a position lies beyond the primary beam."""
        at = sky.shifted(ra, dec, np.zeros(len(arcmin_north)), np.multiply(arcmin_north, 60.0))
        flags = self.reader.telescope_of(plane).flags(plane, Measurements.of(len(arcmin_north), ra=at[0], dec=at[1]))
        assert set(flags) <= {0, Flag.BEYOND_PRIMARY_BEAM}
        return flags.astype(bool).tolist()

"""Everything that a run gets from its plugins, gathered before the archive is touched."""

from functools import lru_cache

import numpy as np

from trap_core import sky
from trap_core.archive.pixels import Pixels
from trap_core.contracts import AlertSink, Associator, Calibrator, CandidateFlags, CandidateRule, SeriesCheck, SkyGrid
from trap_core.execution.tasks import Toolkit
from trap_core.ingest.positions.lists import read_positions
from trap_core.pipeline.crossmatch import CrossMatcher
from trap_core.pipeline.state.curves import StateLayout
from trap_core.pipeline.state.earlier_pixels import EarlierPixels
from trap_core.registry.plugins import Registry


class Providers:
    def __init__(self, registry: Registry, pixels: Pixels | None = None) -> None:
        self.registry = registry
        self.config = config = registry.config
        self.toolkit = Toolkit(registry)
        self.calibrator: Calibrator = registry.choose("trap_calibrators", "calibrator")
        self.associator: Associator = registry.choose("trap_associators", "associator")
        self.rules: list[CandidateRule] = registry.providers("trap_candidate_rules")
        self.flags: list[CandidateFlags] = registry.providers("trap_candidate_flags")
        self.layout = StateLayout(registry.providers("trap_variability_metrics"), self.rules)
        self.sinks: list[AlertSink] = registry.providers("trap_alert_sinks")
        checks = registry.providers("trap_quality_checks") if config.quality.enabled else []
        self.series_checks = [check for check in checks if isinstance(check, SeriesCheck)]
        self.matcher = CrossMatcher(config.crossmatch)
        reference = read_positions(config.calibration.reference) if config.calibration.reference else None
        self._reference = (reference.ra, reference.dec) if reference else (np.empty(0), np.empty(0))
        self.reference_near = lru_cache(maxsize=64)(self._reference_near)
        self.pixels = pixels or Pixels(registry)
        self.keeps_pixels = self.pixels.destination is not None
        self.budget_bytes = config.limits.look_ahead_mb * 2**20
        self.earlier_pixels = EarlierPixels(self.pixels, config.transients.backfill_depth, self.budget_bytes)

    def _reference_near(self, grid: SkyGrid) -> tuple[sky.Floats, sky.Floats]:
        ra, dec = self._reference
        near = np.flatnonzero(np.abs(dec - grid.centre[1]) <= grid.radius)
        near = near[sky.separation(ra[near], dec[near], *grid.centre) <= grid.radius]
        return ra[near], dec[near]

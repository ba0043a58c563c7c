"""Everything that a run gets from its plugins, gathered before the archive is touched."""

from trap_core.archive.pixels import Pixels
from trap_core.contracts import AlertSink, Associator, Calibrator, CandidateFlags, CandidateRule, SeriesCheck
from trap_core.execution.tasks import Toolkit
from trap_core.pipeline.crossmatch import CrossMatcher
from trap_core.pipeline.state.curves import StateLayout
from trap_core.pipeline.state.earlier_pixels import EarlierPixels
from trap_core.registry.plugins import Registry


class Providers:
    def __init__(self, registry: Registry) -> None:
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
        self.pixels = Pixels(registry)
        self.keeps_pixels = self.pixels.destination is not None
        self.budget_bytes = config.limits.look_ahead_mb * 2**20
        self.earlier_pixels = EarlierPixels(self.pixels, config.transients.backfill_depth, self.budget_bytes)

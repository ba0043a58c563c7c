"""What the writer keeps in memory between time steps. All of it can be read again from the archive."""

from collections.abc import Sequence
from datetime import datetime

from trap_core.archive import schema
from trap_core.archive.cone import Cone
from trap_core.archive.pixels import Pixels
from trap_core.archive.writer import Writer
from trap_core.contracts import AlertSink, Associator, SeriesCheck
from trap_core.execution.tasks import Toolkit
from trap_core.pipeline.backfill import Backfill
from trap_core.pipeline.bands import Bands
from trap_core.pipeline.catalogue import Catalogue
from trap_core.pipeline.crossmatch import CrossMatcher
from trap_core.pipeline.curves import Metrics
from trap_core.pipeline.duplicates import Duplicates
from trap_core.pipeline.fields import Fields
from trap_core.pipeline.history import History
from trap_core.pipeline.past import Past
from trap_core.pipeline.unreadable import UnreadableLog
from trap_core.registry.plugins import Registry


class Providers:
    """Everything that a run gets from its plugins, gathered before the archive is touched."""

    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self.config = config = registry.config
        self.toolkit = Toolkit(registry)
        self.associator: Associator = registry.choose("trap_associators", "associator")
        self.metrics = Metrics(registry.providers("trap_variability_metrics"))
        self.sinks: list[AlertSink] = registry.providers("trap_alert_sinks")
        checks = registry.providers("trap_quality_checks") if config.quality.enabled else []
        self.series_checks = [check for check in checks if isinstance(check, SeriesCheck)]
        self.matcher = CrossMatcher(config.crossmatch.catalogues, config.crossmatch.radius_arcsec)
        self.pixels = Pixels(registry)
        self.keeps_pixels = self.pixels.destination is not None
        self.budget_bytes = config.limits.look_ahead_mb * 2**20
        self.backfill = Backfill(self.toolkit, self.pixels, config.transients.backfill_depth, self.budget_bytes)


class Dataset:
    def __init__(self, writer: Writer, providers: Providers, run_id: int) -> None:
        config = providers.config
        self.writer = writer
        self.providers = providers
        self.fields = Fields(writer)
        self.bands = Bands(writer, self.fields, config)
        self.duplicates = Duplicates(writer)
        self.unreadable = UnreadableLog(writer)
        self.history = History(writer, config.quality.history, providers.series_checks)
        self.past = Past(writer, self.fields, config)
        self._run_id = run_id
        self._view: tuple[Sequence[Cone], Catalogue] | None = None
        last = writer.fetch(writer.select(schema.steps).order_by(schema.steps.c.step.desc()).limit(1))
        self.last_step: int = last[0].step if last else 0
        self._max_drift: float = last[0].max_drift if last else 0.0

    def catalogue(self, cones: Sequence[Cone]) -> Catalogue:
        """The sources in these cones. Everything is saved at each commit, so a new view can replace the old."""
        if self._view is None or self._view[0] != cones:
            self._view = None
            self._view = cones, Catalogue(self.writer, self.providers.metrics.state_size, cones, self._max_drift)
        return self._view[1]

    def end_step(self, catalogue: Catalogue, start_time: datetime | None) -> None:
        """Put the catalogue's changes, and the step itself, into the batch."""
        writer = self.writer
        catalogue.save()
        self.last_step += 1
        self._max_drift = catalogue.max_drift
        writer.batch.insert(
            schema.steps,
            step=self.last_step,
            run_id=self._run_id,
            start_time=start_time,
            n_images=writer.last_id(schema.images.c.image_id),
            n_sources=writer.last_id(schema.sources.c.source_id),
            n_measurements=writer.last_id(schema.measurements.c.measurement_id),
            max_drift=self._max_drift,
        )

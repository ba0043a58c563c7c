"""The loop of a run: arrivals in, committed time steps and alerts out."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from threading import Event

from trap_core.alerts.delivery import AlertDispatcher
from trap_core.alerts.outbox import Outbox
from trap_core.archive.database import Database
from trap_core.contracts import Image
from trap_core.errors import ConfigError
from trap_core.execution.lookahead import look_ahead
from trap_core.execution.workers import start_workers
from trap_core.ingest.inputs import expand
from trap_core.ingest.positions.lists import read_positions
from trap_core.ingest.scan import Scan
from trap_core.ingest.streams import Streams
from trap_core.ingest.watch import Watch
from trap_core.pipeline.monitor_requests import serve_requests, with_polls
from trap_core.pipeline.monitors import start_monitoring
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.session import Session
from trap_core.pipeline.summary import ProgressReporter, RunSummary
from trap_core.registry.plugins import Registry

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    #: Files, folders, globs, or images in memory. With none, those of the config.
    images: Sequence[str | Image] = ()
    watch: bool = False
    allow_changes: bool = False
    #: Set it to end the run after the present time step.
    stop: Event = field(default_factory=Event)
    #: Called after each time step with the planes done, and the planes in all if that is known.
    progress: Callable[[int, int | None], None] = lambda done, total: None
    #: Search folders within folders.
    recursive: bool = False


def run_pipeline(registry: Registry, request: Request) -> RunSummary:
    config, providers, database = registry.config, Providers(registry), Database(registry)
    monitors = (
        read_positions(config.monitor, config.limits.monitors, config.limits.workbook_mb) if config.monitor else None
    )
    summary = RunSummary(str(database), config.dataset)
    reporter = ProgressReporter(summary, providers)
    arrivals = _arrivals(request, providers, summary)
    total = len(arrivals) if isinstance(arrivals, Scan) else None
    is_stream = isinstance(arrivals, Streams)
    has_frames = is_stream or any(isinstance(each, Image) for each in request.images)

    with (
        start_workers(registry, providers.toolkit, has_frames) as workers,
        Session(database, providers, request.allow_changes) as session,
        delivering(providers, session.dataset_id, summary) as dispatcher,
        arrivals if isinstance(arrivals, Streams) else nullcontext(),
    ):
        if monitors:
            session.attempt(partial(start_monitoring, monitors))
        # Files can be read by the next run. Frames cannot, so streams wind down by themselves.
        stop, done = Event() if is_stream else request.stop, 0
        serve = partial(session.attempt, serve_requests)
        for step in look_ahead(with_polls(arrivals, serve), workers, session.select, providers.budget_bytes, stop):
            result = session.write(step, workers)
            if result.alerts:
                dispatcher.notify()
            reporter.tell(result)
            if isinstance(arrivals, Watch):
                used = [*(each.plane for each in result.admission.images), *result.admission.skipped]
                summary.unreadable -= arrivals.take_note(result.admission.failures, (plane.url for plane in used))
            done += len(step.examined) + len(step.skipped) + len(step.copies) + len(step.left_out)
            request.progress(done, total)
            # Frees the pixels before the next step's are read.
            del step, result
        serve()
        summary.sources = session.attempt(lambda dataset: dataset.earlier.source_count)
        summary.stopped = total is not None and done < total and request.stop.is_set()
    return summary


@contextmanager
def delivering(providers: Providers, dataset_id: int, summary: RunSummary) -> Iterator[AlertDispatcher]:
    # Connections of their own, since the session closes its database whenever it has to connect again.
    with closing(Database(providers.registry)) as database:
        dispatcher, retry_seconds = AlertDispatcher(providers.sinks, Outbox(database, dataset_id)), 0.0
        try:
            yield dispatcher
            retry_seconds = providers.config.alerts.flush_seconds
        finally:
            summary.undelivered = dispatcher.close(retry_seconds)


def _arrivals(request: Request, providers: Providers, summary: RunSummary) -> Scan | Watch | Streams:
    config, reader = providers.config, providers.toolkit.reader
    named = request.images or config.images
    if not named:
        if streams := providers.registry.providers("trap_image_streams"):
            _log.info(f"Reading {', '.join(stream.name for stream in streams)}; Ctrl-C stops.")
            return Streams(streams, reader, config, request.stop)
        raise ConfigError("No images are named; give files, folders or globs, or set `images` in trap.toml.")
    patterns = [each for each in named if isinstance(each, str)]
    if request.watch:
        if len(patterns) < len(named) or not all(patterns):
            raise ConfigError("Only files, folders and globs can be watched.")
        _log.info(f"Watching {', '.join(patterns[:3])}{' and more' if patterns[3:] else ''}; Ctrl-C stops.")
        return Watch(patterns, reader, config, request.stop, request.recursive)
    inputs = expand(patterns, reader, request.recursive)
    inputs.require_matches()
    summary.left_out = len(inputs.left_out)
    if inputs.left_out:
        _log.info(f"Left out {summary.left_out} by-products of imaging; `trap-pipeline inspect` says which, and why.")
    return Scan([*inputs.paths, *(each for each in named if isinstance(each, Image))], reader, config.time_tolerance)

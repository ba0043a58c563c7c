"""`trap run`."""

from __future__ import annotations

import gc
import itertools
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from trap_core.cli.messages import progress_bar, say
from trap_core.commands import Setup, archive_options

if TYPE_CHECKING:
    from trap_core import RunSummary

_STEPS_PER_COLLECTION = 200

recursive_option = click.option("--recursive", is_flag=True, help="Also search the folders within folders.")


@click.command("run")
@click.argument("images", nargs=-1, type=click.Path(readable=False))
@archive_options
@click.option("--monitor", type=click.Path(), metavar="FILE", help="Measure these positions in every image.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Images to process at once.")
@click.option("--executor", metavar="NAME", help="Where to process them: serial, threads, processes or a plugin's.")
@recursive_option
@click.option("--watch", is_flag=True, help="Keep following the folders until interrupted.")
@click.option("--allow-changes", is_flag=True, help="Go on although the dataset was made with other settings.")
def command(
    setup: Setup,
    images: tuple[str, ...],
    monitor: str | None,
    workers: int | None,
    executor: str | None,
    recursive: bool,
    watch: bool,
    allow_changes: bool,
) -> None:
    """Find sources, build light curves and name the candidates.

    IMAGES are files, folders or globs; by default `images` from the config. Running again adds what is new.
    """
    setup._override(monitor=monitor, workers=workers, executor=executor)
    summary = run_and_report(setup, images, watch, allow_changes, recursive)
    click.get_current_context().exit(1 if summary.stopped else 3 if summary.unreadable else 0)


def run_and_report(
    setup: Setup, images: tuple[str, ...], watch: bool = False, allow_changes: bool = False, recursive: bool = False
) -> RunSummary:
    with _without_collection():
        registry = setup._registry
        from trap_core.cli.report import report
        from trap_core.pipeline.run import Request, run_pipeline

    with _stop_on_signals() as stop, progress_bar("Processing", setup.quiet) as progress:
        summary = run_pipeline(registry, Request(images, watch, allow_changes, stop, _collecting(progress), recursive))
    if not setup.quiet:
        say(report(summary, setup))
    return summary


@contextmanager
def _without_collection() -> Iterator[None]:
    """Imports make many objects that live for good, so the garbage collector need not look at them, then or later."""
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            gc.freeze()
        gc.enable()


def _collecting(progress: Callable[[int, int | None], None]) -> Callable[[int, int | None], None]:
    """Queries leave cycles, which the program's high threshold for collection would keep for thousands of steps."""
    steps = itertools.count(1)

    def after_step(done: int, total: int | None) -> None:
        progress(done, total)
        if next(steps) % _STEPS_PER_COLLECTION == 0:
            gc.collect()

    return after_step


@contextmanager
def _stop_on_signals() -> Iterator[threading.Event]:
    """The first SIGINT or SIGTERM lets the time step finish; a second ends the program at once."""
    stop, signals = threading.Event(), (signal.SIGINT, signal.SIGTERM)

    def request_stop(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)
        # The interrupted code may hold the event's lock.
        threading.Thread(target=stop.set).start()

    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, request_stop) for number in signals if in_main}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

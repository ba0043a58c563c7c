"""Running the pipeline from Python."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from trap_core.archive.last_run import remembering
from trap_core.contracts import Image, Limits
from trap_core.ingest.memory import as_inputs
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.pipeline.summary import RunSummary
from trap_core.registry.plugins import Registry, split_names

StrPath = str | os.PathLike[str]


def run(
    images: StrPath | Iterable[StrPath | Image | Any] | Any = (),
    *,
    db: StrPath | None = None,
    dataset: str | None = None,
    config: StrPath | None = None,
    plugins: str | Iterable[str] = (),
    without: str | Iterable[str] = (),
    settings: Mapping[str, Any] | None = None,
    monitor: StrPath | None = None,
    workers: int | None = None,
    executor: str | None = None,
    watch: bool = False,
    allow_changes: bool = False,
    recursive: bool = False,
) -> RunSummary:
    """Process images into an archive, as the ``run`` command does; the arguments are its options.

    Warnings go to the ``trap_core`` logger. A file that cannot be used is counted in the summary, not raised.

    :param images: files, folders, globs, or images in memory: ``Image`` objects, astropy HDUs, ``HDUList`` objects
        or ``(array, header)`` pairs. By default ``images`` from the config.
    :param db: the archive, as a URL or the path of an SQLite file; by default ``trap.db``.
    :param dataset: the name of the series. One that exists starts from the settings and plugins of its last run.
    :param config: the config file; by default ``trap.toml``, if it exists.
    :param plugins: the names of plugins to enable, as a list or joined by commas.
    :param without: the names of plugins to leave out, likewise.
    :param settings: values that override the config file, as nested tables or with dotted keys.
    :param monitor: a file of positions to measure in every image from now on.
    :param workers: how many images are processed at once.
    :param executor: where they are processed: ``serial``, ``threads``, ``processes`` or a plugin's executor.
    :param watch: keep following the folders until interrupted.
    :param allow_changes: go on although settings or plugins that change results differ from the dataset's.
    :param recursive: also search the folders within folders.
    :raises ConfigError: for wrong arguments or settings.
    :raises TrapError: if the run fails. Every finished time step is kept.
    """
    flags = {"database.url": db, "dataset": dataset, "monitor": monitor, "workers": workers, "executor": executor}
    overrides = {**(settings or {}), **{key: value for key, value in flags.items() if value is not None}}
    registry = remembering(
        partial(Registry.load, config, plugins=split_names(plugins), without=split_names(without), settings=overrides)
    )
    limits = Limits(registry.config.limits.pixels, registry.config.limits.planes)
    return run_pipeline(registry, Request(as_inputs(images, limits), watch, allow_changes, recursive=recursive))

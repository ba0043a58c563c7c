"""Every extension point. Each docstring is the hook's contract.

A plugin is a module named by an entry point in the group ``trap``, whose functions carry ``@hookimpl``.
Hooks are called once, when their providers are first needed, and may leave out the ``config`` argument.
Two providers of one kind may not share a name.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    import click

    from trap_core import contracts
    from trap_core.config import Config, Settings

hookspec = pluggy.HookspecMarker("trap")
hookimpl = pluggy.HookimplMarker("trap")


@hookspec
def trap_accessors(config: Config) -> Iterable[contracts.Accessor]:
    """Provide readers of image formats. The most specific one that recognises a file reads it."""
    raise NotImplementedError


@hookspec
def trap_quality_checks(config: Config) -> Iterable[contracts.ImageCheck | contracts.SeriesCheck]:
    """Provide quality checks. All that apply are run, and any of them can reject the image."""
    raise NotImplementedError


@hookspec
def trap_source_finders(config: Config) -> Iterable[contracts.SourceFinder]:
    """Provide source finders. One is used: that named by ``source_finder``, else a named plugin's."""
    raise NotImplementedError


@hookspec
def trap_calibrators(config: Config) -> Iterable[contracts.Calibrator]:
    """Provide ways to tie images to the known sky. One is used: that named by ``calibrator``, else a named plugin's."""
    raise NotImplementedError


@hookspec
def trap_associators(config: Config) -> Iterable[contracts.Associator]:
    """Provide associators. One is used: that named by ``associator``, else a named plugin's."""
    raise NotImplementedError


@hookspec
def trap_variability_metrics(config: Config) -> Iterable[contracts.Metric]:
    """Provide light-curve metrics. All are computed, and each of their columns is exported.

    A metric that is new to a dataset is rebuilt from the stored light curves at the start of the next run.
    """
    raise NotImplementedError


@hookspec
def trap_candidate_rules(config: Config) -> Iterable[contracts.CandidateRule]:
    """Provide rules that nominate candidates. All run, and for each source and kind the most significant nominee stays.

    The state of a rule that is new to a dataset is worked out from the stored light curves at the start of the run.
    """
    raise NotImplementedError


@hookspec
def trap_candidate_flags(config: Config) -> Iterable[contracts.CandidateFlags]:
    """Provide doubts about nominees. All run. What they leave of a change, added in quadrature, gives its score."""
    raise NotImplementedError


@hookspec
def trap_database_dialects(config: Config) -> Iterable[contracts.Dialect]:
    """Provide databases, chosen by URL scheme. Naming the plugin selects its database."""
    raise NotImplementedError


@hookspec
def trap_alert_sinks(config: Config) -> Iterable[contracts.AlertSink]:
    """Provide destinations for alerts. Each gets, at least once, the alerts raised while it is enabled."""
    raise NotImplementedError


@hookspec
def trap_telescopes(config: Config) -> Iterable[contracts.Telescope]:
    """Provide knowledge of instruments. The most specific one that recognises a plane describes it."""
    raise NotImplementedError


@hookspec
def trap_executors(config: Config) -> Iterable[contracts.LocalExecutor | contracts.RemoteExecutor]:
    """Provide ways to run the per-image work. One is used: that named by ``executor``, else a named plugin's."""
    raise NotImplementedError


@hookspec
def trap_pixel_stores(config: Config) -> Iterable[contracts.PixelStore]:
    """Provide places to keep pixels, chosen by the scheme of ``pixels.url``. Naming the plugin selects its store."""
    raise NotImplementedError


@hookspec
def trap_image_streams(config: Config) -> Iterable[contracts.ImageStream]:
    """Provide live sources of images. A run that is given no files reads them. Yield none unless configured."""
    raise NotImplementedError


@hookspec
def trap_commands() -> Iterable[click.Command]:
    """Provide subcommands of ``trap``. ``--help`` calls this, so import heavy libraries inside the command."""
    raise NotImplementedError


@hookspec
def trap_settings() -> type[Settings]:
    """Give the model of the TOML table that bears the plugin's name. Hooks read it with ``config.of(Model)``."""
    raise NotImplementedError


@hookspec
def trap_requires() -> Iterable[str]:
    """Name the plugins that are enabled together with this one."""
    raise NotImplementedError

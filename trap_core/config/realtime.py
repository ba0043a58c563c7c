"""The tables for alerts and for live runs."""

from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from trap_core.config.types import Settings


class AlertSettings(Settings):
    """Which candidates raise an alert."""

    kinds: tuple[Literal["likely", "marginal", "variable"], ...] = ("likely", "variable")
    """The kinds of candidate that raise an alert."""
    flagged: bool = False
    """Raise alerts for flagged candidates too."""
    same_event_beams: NonNegativeFloat = 1.5
    """A change within this many beams (FWHM) of one that has had its alert is part of the same event."""
    max_per_step: PositiveInt = 20
    """Hold back the alerts of a time step that has more than this many."""
    flush_seconds: NonNegativeFloat = 10
    """For how many seconds a finished run goes on retrying undelivered alerts."""


class WatchSettings(Settings):
    """When `run --watch`, or a stream, closes a time step."""

    expected_images: PositiveInt | None = None
    """Close a time step as soon as it has this many planes. For streams, the default is one from each."""
    quiet_seconds: PositiveFloat = 10
    """Otherwise close it when nothing has arrived for it for this many seconds."""
    settle_seconds: NonNegativeFloat = 0.5
    """Take a file that looks whole once it has not changed for this many seconds. Any other waits `quiet_seconds`."""
    buffer_mb: PositiveFloat = 512
    """Megabytes of a stream's frames that may wait for the pipeline. Beyond that, the oldest are dropped."""

"""The contracts of quality checks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from trap_core.contracts.image import Image


@dataclass(frozen=True)
class Verdict:
    """What a check found. ``unchecked`` means that it lacked the information, and does not reject."""

    #: Whether the image passed. Only ``rejected`` keeps it out of the results.
    outcome: Literal["passed", "rejected", "unchecked"]
    #: For a rejection, a phrase with the value and the limit; when unchecked, what is missing.
    message: str = ""
    #: What the check measured, in a unit of its own.
    value: float | None = None
    #: The limit that the value broke, in the same unit.
    limit: float | None = None


@dataclass(frozen=True)
class ImageSummary:
    """An image as a check against the series sees it."""

    #: The start of the observation, in UTC.
    time: datetime
    #: The length of the observation, in seconds.
    duration: float | None
    #: The width of its band, in Hz.
    bandwidth: float | None
    #: The name of the telescope.
    telescope: str | None
    #: The noise, in Jy/beam.
    rms: float
    #: A check rejected it.
    rejected: bool = False
    #: The highest peak among its blind detections in Jy/beam, 0 with none; NaN if unknown.
    brightest: float = math.nan


class ImageCheck(ABC):
    """Judges one image by itself, in a worker. The image has a beam, but its pixels may all be blank."""

    #: The name that its verdicts are stored under, unique among checks.
    name: str

    @abstractmethod
    def check(self, image: Image) -> Verdict | None:
        """The verdict on ``image``, or ``None`` if the check does not apply to it."""


class SeriesCheck(ABC):
    """Judges an image against earlier ones, in the writer, in order."""

    #: The name that its verdicts are stored under, unique among checks.
    name: str

    @abstractmethod
    def check(self, image: ImageSummary, history: Sequence[ImageSummary]) -> Verdict | None:
        """The verdict on ``image``, or ``None`` if the check does not apply to it.

        ``history`` holds up to ``quality.history`` images of the same pointing, band and Stokes, oldest
        first, rejected ones included.
        """

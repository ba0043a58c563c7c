"""The contract of a telescope."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts.image import Plane
from trap_core.contracts.measurements import Measurements


@dataclass(frozen=True)
class Band:
    """A stated band: it takes the images whose centre and width, in Hz, lie within its limits."""

    #: The name of the band in the exports.
    name: str
    #: The lowest centre frequency that it takes, in Hz.
    freq_min: float
    #: The highest centre frequency that it takes, in Hz.
    freq_max: float
    #: The narrowest bandwidth that it takes, in Hz.
    width_min: float = 0.0
    #: The widest bandwidth that it takes, in Hz; ``None`` is no limit.
    width_max: float | None = None

    def takes(self, freq: float | None, width: float | None) -> bool:
        """Whether an image belongs here. One of unknown width is judged by its centre.

        :param freq: the image's centre frequency, in Hz.
        :param width: its bandwidth, in Hz.
        """
        if freq is None or not self.freq_min <= freq <= self.freq_max:
            return False
        return width is None or (self.width_min <= width and (self.width_max is None or width <= self.width_max))


class Telescope(ABC):
    """Knowledge of one instrument, whatever the file format. It applies only to planes that it recognises."""

    #: The name of the instrument, unique among telescopes.
    name: str
    #: Among telescopes that recognise a plane, the highest describes it.
    specificity: int = 0
    #: Stated bands. The user's come first.
    bands: Sequence[Band] = ()
    #: The default of ``time_tolerance``, in seconds.
    time_tolerance: float = 0.0
    #: The default of ``transients.flux_error_fraction`` where the field cannot measure it.
    flux_error_fraction: float = 0.0
    #: The header's keywords that ``recognises`` and ``flags`` read. An earlier image is measured with only these.
    keywords: Sequence[str] = ("OBSRA", "OBSDEC")

    @abstractmethod
    def recognises(self, plane: Plane) -> bool:
        """Whether ``plane`` is from this instrument."""

    def describe(self, plane: Plane) -> Plane:
        """Complete or correct the header values of ``plane``, with ``with_values``. The user's values still win."""
        return plane

    def receiver(self, freq: float) -> str | None:
        """The name of the receiver at the frequency ``freq``, in Hz. It labels a band and does not decide it."""
        return None

    def flags(self, plane: Plane, measurements: Measurements) -> NDArray[np.int64]:
        """Bits of ``Flag`` to add to each of the ``measurements`` made in ``plane``."""
        return np.zeros(len(measurements), np.int64)

"""The contract of a variability metric."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from trap_core.sky import Floats


@dataclass(frozen=True, eq=False)
class Points:
    """One new point for each of several light curves."""

    #: Integrated flux, Jy.
    flux: Floats
    #: Its 1σ error, Jy.
    flux_err: Floats
    #: The start of the image, as a UTC Modified Julian Date. Points can arrive out of order.
    mjd: Floats


class Metric(ABC):
    """A statistic of a light curve, kept in a fixed number of floats. Arrays have one row per light curve."""

    #: The name under which the archive keeps its state, unique among metrics.
    name: str
    #: The exported columns, which no other metric or built-in column may share.
    columns: tuple[str, ...]
    #: The floats kept per light curve. They are zero before the first point.
    state_size: int

    @abstractmethod
    def update(self, state: Floats, points: Points) -> Floats:
        """The state once each curve has its one of ``points``. ``state`` is a copy, and may be changed and returned."""

    @abstractmethod
    def values(self, state: Floats) -> Floats:
        """The statistics of each row of ``state``: one column for each name in ``columns``, NaN where undefined."""

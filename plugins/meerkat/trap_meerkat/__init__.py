"""MeerKAT, and its pathfinder KAT-7."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from trap_core import checks, hookimpl
from trap_core.config import Config, Settings
from trap_core.contracts import Band, Measurements, Plane, Telescope

_MHZ = 1e6


class MeerkatSettings(Settings):
    """MeerKAT and KAT-7."""

    min_response: float = Field(default=0.1, ge=0, lt=1)
    """Flag sources where the primary beam's response is below this. Set 0 for mosaics."""
    flux_error_fraction: float = Field(default=0.05, ge=0, le=1)
    """The calibration error of a flux, where the field has too few sources to measure it."""


def _continuum(name: str, low_mhz: float, high_mhz: float) -> Band:
    """Takes the images of most of a tuning, and neither its halves nor a tuning that overlaps it."""
    centre, width = (low_mhz + high_mhz) / 2 * _MHZ, (high_mhz - low_mhz) * _MHZ
    return Band(f"MeerKAT {name}", centre - 0.12 * width, centre + 0.12 * width, 0.6 * width, 1.1 * width)


class _KarooArray(Telescope):
    _pattern: ClassVar[str]
    _receivers_mhz: ClassVar[Mapping[str, tuple[float, float]]]

    def __init__(self, settings: MeerkatSettings) -> None:
        self._settings = settings
        self.flux_error_fraction = settings.flux_error_fraction

    def recognises(self, plane: Plane) -> bool:
        return re.fullmatch(self._pattern, (plane.telescope or "").strip(), re.IGNORECASE) is not None

    def receiver(self, freq: float) -> str | None:
        names = [name for name, (low, high) in self._receivers_mhz.items() if low <= freq / _MHZ <= high]
        return "/".join(names) or None

    def flags(self, plane: Plane, measurements: Measurements) -> NDArray[np.int64]:
        fwhm = self._fwhm_at_1ghz(plane.freq or 0)
        return checks.beyond_primary_beam(
            plane, measurements, fwhm_at_1ghz=fwhm, min_response=self._settings.min_response
        )

    @abstractmethod
    def _fwhm_at_1ghz(self, freq: float) -> float:
        """The primary beam's FWHM in degrees, scaled to 1 GHz, for the receiver at this frequency."""


class Meerkat(_KarooArray):
    name = "meerkat"
    _pattern = "MeerKAT"
    _receivers_mhz: ClassVar = {"UHF": (544, 1088), "L": (856, 1712), "S": (1750, 3500)}
    bands = (
        _continuum("UHF", 544, 1088),
        _continuum("L", 856, 1712),
        # The S receiver is observed through one of five overlapping windows of 875 MHz.
        *(_continuum(f"S{window}", 1750 + 218.75 * window, 2625 + 218.75 * window) for window in range(5)),
    )

    def _fwhm_at_1ghz(self, freq: float) -> float:
        # 32′ at 3 GHz, and 57.5′ at 1.5 GHz.
        return 32 / 60 * 3 if self.receiver(freq) == "S" else 57.5 / 60 * 1.5


class Kat7(_KarooArray):
    name = "kat7"
    _pattern = "KAT[-_ ]?7"
    _receivers_mhz: ClassVar = {"L": (1200, 1950)}

    def _fwhm_at_1ghz(self, freq: float) -> float:
        # 1.27 λ / D, for dishes of 12 m.
        return 1.82


@hookimpl
def trap_settings() -> type[Settings]:
    return MeerkatSettings


@hookimpl
def trap_telescopes(config: Config) -> Iterator[Telescope]:
    settings = config.of(MeerkatSettings)
    yield Meerkat(settings)
    yield Kat7(settings)

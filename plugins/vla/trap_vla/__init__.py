"""The Very Large Array, before and after its upgrade, and its sky surveys."""

import re
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from trap_core import checks, hookimpl
from trap_core.config import Config, Settings
from trap_core.contracts import Beam, Measurements, Plane, Telescope

#: Degrees.
_FWHM_AT_1GHZ = 42 / 60
#: GHz. An edge belongs to the higher receiver.
_RECEIVERS = {
    "4": (0.054, 0.086),
    "P": (0.2, 0.5),
    "L": (1, 2),
    "S": (2, 4),
    "C": (4, 8),
    "X": (8, 12),
    "Ku": (12, 18),
    "K": (18, 26.5),
    "Ka": (26.5, 40),
    "Q": (40, 50),
}
_SURVEY = re.compile(r"(?i)\b(NVSS|VLASS|VLSS|(?-i:FIRST)\b)")
# Not OBJECT: a pointed observation is often named after a survey's source.
_SURVEY_KEYS = ("OBSERVER", "ORIGIN", "PROJECT", "SURVEY", "FILNAM01")
#: As the survey names its tiles, and as the cut-out services do: VLASS2.1.ql..., VLASS__2.1.ql...
_VLASS_NAME = re.compile(r"VLASS_*\d\.\d\.")
_NVSS_BEAM = Beam(45.0, 45.0)


class VlaSettings(Settings):
    """The VLA."""

    min_response: float = Field(default=0.2, ge=0, lt=1)
    """Flag sources where the primary beam's response is below this. Set 0 for mosaics of your own."""
    flux_error_fraction: float = Field(default=0.05, ge=0, le=1)
    """The calibration error of a flux, where the field has too few sources to measure it."""


class Vla(Telescope):
    name = "vla"
    keywords = (*Telescope.keywords, *_SURVEY_KEYS)

    def __init__(self, settings: VlaSettings) -> None:
        self._settings = settings
        self.flux_error_fraction = settings.flux_error_fraction

    def recognises(self, plane: Plane) -> bool:
        return (plane.telescope or "").strip().upper() in {"VLA", "EVLA", "JVLA"}

    def describe(self, plane: Plane) -> Plane:
        if plane.beam is None and _survey(plane) == "NVSS":
            return plane.with_values("vla plugin: the beam of all NVSS images", beam=_NVSS_BEAM)
        return plane

    def receiver(self, freq: float) -> str | None:
        return next((name for name, (low, high) in reversed(_RECEIVERS.items()) if low <= freq / 1e9 <= high), None)

    def flags(self, plane: Plane, measurements: Measurements) -> NDArray[np.int64]:
        # The surveys' images are mosaics, which have no one pointing.
        min_response = 0 if _survey(plane) else self._settings.min_response
        return checks.beyond_primary_beam(plane, measurements, fwhm_at_1ghz=_FWHM_AT_1GHZ, min_response=min_response)


def _survey(plane: Plane) -> str | None:
    found = _SURVEY.search(" ".join(str(plane.header.get(key, "")) for key in _SURVEY_KEYS))
    if found:
        return found[1].upper()
    return "VLASS" if _VLASS_NAME.search(PurePath(plane.url).name) else None


@hookimpl
def trap_settings() -> type[Settings]:
    return VlaSettings


@hookimpl
def trap_telescopes(config: Config) -> Iterator[Telescope]:
    yield Vla(config.of(VlaSettings))

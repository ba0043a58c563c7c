"""LOFAR's Multifrequency Snapshot Sky Survey (Heald et al. 2015)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator
from trap_lofar import Lofar, LofarSettings

from trap_core import hookimpl
from trap_core.config import Config, Settings
from trap_core.contracts import Band, Plane, Telescope

_MHZ = 1e6
_CENTRES_MHZ = (31, 37, 43, 49, 54, 60, 66, 74, 120, 125, 129, 135, 143, 147, 151, 157)
_WIDTH = 2 * _MHZ
#: A band takes centres this near to its own, and widths up to twice the nominal one.
_REACH = 1.9 * _MHZ
_SURVEY_RANGES = (Band("LBA", 29 * _MHZ, 76 * _MHZ, 0, 2 * _WIDTH), Band("HBA", 118 * _MHZ, 171 * _MHZ, 0, 2 * _WIDTH))
_ANTENNA_SETS = {"LBA": "LBA_INNER", "HBA": "HBA_DUAL_INNER"}


class MsssSettings(Settings):
    """MSSS. The `[lofar]` table applies too."""

    band_centres: tuple[Annotated[float, Field(ge=10e6, le=250e6)], ...] = Field(
        default=tuple(centre * _MHZ for centre in _CENTRES_MHZ), min_length=1
    )
    """The centres of the survey's 2 MHz bands, Hz. Of the defaults only 54, 74 and 151 MHz are confirmed."""
    time_tolerance: float = Field(default=180, ge=0)
    """The bands of one snapshot start within this many seconds. The top-level `time_tolerance` overrides it."""
    lba_duration: PositiveFloat = 660
    """The length of an LBA snapshot, seconds, for images that do not give it."""
    hba_duration: PositiveFloat = 420
    """The length of an HBA snapshot, seconds, for images that do not give it."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(upper - lower < _WIDTH for lower, upper in pairwise(sorted(self.band_centres))):
            raise ValueError("band_centres must be at least 2 MHz apart")
        if self.time_tolerance >= min(self.lba_duration, self.hba_duration):
            raise ValueError("time_tolerance must be shorter than a snapshot, or it would join two")
        return self


class Msss(Lofar):
    name = "msss"
    specificity = Lofar.specificity + 1

    def __init__(self, lofar: LofarSettings, settings: MsssSettings) -> None:
        super().__init__(lofar)
        self._durations = {"LBA": settings.lba_duration, "HBA": settings.hba_duration}
        self.time_tolerance = settings.time_tolerance
        self._centres = centres = sorted(settings.band_centres)
        reach = min([_REACH, *(0.49 * (upper - lower) for lower, upper in pairwise(centres))])
        self.bands = tuple(
            Band(f"MSSS {centre / _MHZ:g} MHz", centre - reach, centre + reach, 0, 2 * _WIDTH) for centre in centres
        )

    def recognises(self, plane: Plane) -> bool:
        """No keyword marks the survey, so this takes the narrow LOFAR images at its frequencies."""
        bands = (*self.bands, *_SURVEY_RANGES)
        return super().recognises(plane) and any(band.takes(plane.freq, plane.bandwidth) for band in bands)

    def describe(self, plane: Plane) -> Plane:
        plane = super().describe(plane)
        if plane.bandwidth is None:
            plane = plane.with_values("msss plugin: the survey's band", bandwidth=_WIDTH)
        if plane.freq and min(abs(plane.freq - centre) for centre in self._centres) > _WIDTH / 2:
            warning = (
                f"No MSSS band is listed at {plane.freq / _MHZ:.1f} MHz, and most of the listed ones are unconfirmed; "
                "give the right centres in msss.band_centres."
            )
            plane = replace(plane, warnings=(*plane.warnings, warning))
        receiver = self.receiver(plane.freq or 0)
        if receiver is None:
            return plane
        if plane.duration is None:
            plane = plane.with_values(f"msss.{receiver.lower()}_duration", duration=self._durations[receiver])
        return replace(plane, header={"ANTENNA": _ANTENNA_SETS[receiver], **plane.header})


@hookimpl
def trap_requires() -> Iterator[str]:
    yield "lofar"


@hookimpl
def trap_settings() -> type[Settings]:
    return MsssSettings


@hookimpl
def trap_telescopes(config: Config) -> Iterator[Telescope]:
    yield Msss(config.of(LofarSettings), config.of(MsssSettings))

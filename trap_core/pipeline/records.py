"""What the stages of one time step hand to each other."""

import math
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trap_core import sky
from trap_core.contracts import Beam, Coverage, Flag, Measurements, Plane, Telescope, Verdict
from trap_core.execution.tasks import Examined, with_telescope_flags
from trap_core.sky import Floats, Indices

Bools = NDArray[np.bool_]
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def mjd(time: datetime) -> float:
    return (time.replace(tzinfo=time.tzinfo or UTC) - _MJD_ZERO).total_seconds() / 86400


@dataclass(frozen=True)
class Calibration:
    """How an image compares with the bright steady sources. The names are the archive's."""

    flux_scale: float = math.nan
    flux_scatter: float = math.nan
    ra_offset: float = math.nan
    decl_offset: float = math.nan
    flux_corrected: bool = False
    position_corrected: bool = False
    flux_error_fraction: float = 0.0

    @classmethod
    def from_row(cls, row: Any) -> Self:
        values = {name: getattr(row, name) for name in cls.__dataclass_fields__}
        return cls(**{name: value for name, value in values.items() if value is not None})

    @property
    def gain(self) -> float:
        """What the image's fluxes are multiplied by."""
        return 1 / self.flux_scale if self.flux_corrected else 1.0

    def in_image(self, ra: Floats, dec: Floats) -> tuple[Floats, Floats]:
        """Where catalogue positions appear in this image."""
        return sky.shifted(ra, dec, self.ra_offset, self.decl_offset) if self.position_corrected else (ra, dec)

    def apply(self, raw: Measurements) -> Measurements:
        if self.position_corrected:
            ra, dec = sky.shifted(raw.ra, raw.dec, -self.ra_offset, -self.decl_offset)
            raw = replace(raw, ra=ra, dec=dec)
        if self.flux_corrected:
            names = ("peak_flux", "peak_flux_err", "int_flux", "int_flux_err", "local_rms")
            raw = replace(raw, **{name: getattr(raw, name) * self.gain for name in names})
        return raw


@dataclass(frozen=True, eq=False)
class Frame:
    """A processed image, of this step or an earlier one, as far as its measurements need it."""

    image_id: int
    band_id: int
    plane: Plane
    time: datetime
    beam: Beam
    searched: Coverage
    detection_sigma: float
    calibration: Calibration
    telescope: Telescope | None


@dataclass(eq=False)
class Entry:
    """A plane that becomes a row of ``images`` in this step."""

    examined: Examined
    image_id: int
    field_id: int
    telescope: Telescope | None
    verdicts: dict[str, Verdict]
    band_id: int = 0
    duplicate_of: int | None = None
    calibration: Calibration = field(default_factory=Calibration)

    @property
    def plane(self) -> Plane:
        return self.examined.plane

    @property
    def rejection(self) -> str | None:
        return "; ".join(each.message for each in self.verdicts.values() if each.outcome == "rejected") or None

    @property
    def processed(self) -> bool:
        return self.examined.maps is not None and all(each.outcome != "rejected" for each in self.verdicts.values())

    @property
    def found(self) -> Measurements:
        return self.examined.extraction.measurements if self.examined.extraction else Measurements.of(0)

    @property
    def frame(self) -> Frame:
        plane, extraction = self.plane, self.examined.extraction
        assert plane.time
        assert plane.beam
        assert extraction
        return Frame(
            *(self.image_id, self.band_id, plane, plane.time, plane.beam),
            *(extraction.searched, extraction.detection_sigma, self.calibration, self.telescope),
        )


@dataclass(eq=False)
class Links:
    """Which measurements belong to which rows of the catalogue. No row occurs twice."""

    index: Indices
    rows: Indices
    distance: Floats
    shared: Bools
    inherited: Bools

    @classmethod
    def plain(cls, index: Indices, rows: Indices) -> Self:
        return cls(index, rows, np.full(len(rows), np.nan), np.zeros(len(rows), bool), np.zeros(len(rows), bool))

    def __getitem__(self, which: NDArray[Any]) -> Self:
        return type(self)(*(getattr(self, name)[which] for name in self.__dataclass_fields__))

    def __add__(self, other: Self) -> Self:
        names = self.__dataclass_fields__
        return type(self)(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))


class Group:
    """The measurements of one kind from one image."""

    def __init__(self, frame: Frame, kind: str, raw: Measurements, rows: Indices | None = None) -> None:
        """``rows`` gives each measurement's source, where that is known already."""
        raw = with_telescope_flags(raw, frame.plane, frame.telescope)
        self.frame = frame
        self.kind = kind
        self.raw = raw
        self.measured = frame.calibration.apply(raw)
        rows = np.empty(0, np.intp) if rows is None else rows
        self.links = Links.plain(np.arange(len(rows)), rows)
        #: The id of the first measurement, once it has one.
        self.first_id = 0

    def edge_distances(self) -> Floats:
        """For measurements flagged as cut, the distance in beams to the nearest pixel that was not searched."""
        distances = np.zeros(len(self.raw))
        if (cut := np.flatnonzero(self.raw.flags & Flag.EDGE)).size:
            grid = self.frame.plane.grid
            x, y = grid.to_pixel(self.raw.ra[cut], self.raw.dec[cut])
            radii = np.linspace(0, 4, 41)
            ring = np.exp(2j * np.pi * np.arange(16) / 16) * radii[:, None] * self.frame.beam.in_pixels(grid)[0]
            outside = ~self.frame.searched.holds(x[:, None, None] + ring.real, y[:, None, None] + ring.imag)
            distances[cut] = np.where(outside.any(axis=2), radii, radii[-1]).min(axis=1)
        return distances

"""What the stages of one time step hand to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from trap_core import sky
from trap_core.archive.points import mjd
from trap_core.contracts import (
    Corrections,
    CrossMatch,
    Image,
    ImageContext,
    ImageSummary,
    Measurements,
    Nominee,
    Plane,
    Telescope,
    TiedPoints,
    Verdict,
    Window,
)
from trap_core.contracts.view import Bools
from trap_core.execution.tasks import Examined, with_telescope_flags
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.scan import Failure
from trap_core.pipeline.state.bands import KnownBand
from trap_core.pipeline.state.pointings import Pointings
from trap_core.sky import Floats, Indices

FLUXES = ("peak_flux", "peak_flux_err", "int_flux", "int_flux_err", "local_rms")
#: The status of an image that the user has withdrawn, and the name of the verdict that says why.
WITHDRAWN = "withdrawn"


class Totals(NamedTuple):
    """The highest id of each kind that a dataset has handed out."""

    step: int = 0
    images: int = 0
    measurements: int = 0
    candidates: int = 0
    alerts: int = 0


@dataclass(frozen=True, eq=False)
class AdmittedImage:
    """A plane that becomes a row of ``images`` in this step."""

    examined: Examined
    image_id: int
    field_id: int
    band_id: int
    telescope: Telescope | None
    verdicts: Mapping[str, Verdict]
    duplicate_of: int | None = None
    same_data_as: int | None = None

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
    def status(self) -> str:
        return "processed" if self.processed else WITHDRAWN if WITHDRAWN in self.verdicts else "rejected"

    def cutout(self, reader: ImageReader, window: Window) -> Image | None:
        return self.examined.cutout(reader, window)

    @property
    def summary(self) -> ImageSummary:
        plane, rms = self.plane, self.examined.rms
        assert plane.time
        brightest = float(self.found.peak_flux.max(initial=0))
        return ImageSummary(
            plane.time, plane.duration, plane.bandwidth, plane.telescope, rms, not self.processed, brightest
        )

    @property
    def found(self) -> Measurements:
        return self.examined.extraction.measurements if self.examined.extraction else Measurements.of(0)


@dataclass(frozen=True, eq=False)
class Admission:
    """What became of a time step's planes, with the pointings and bands of the dataset after it."""

    images: Sequence[AdmittedImage]
    failures: Sequence[Failure]
    #: Planes that the dataset already holds.
    skipped: Sequence[Plane]
    #: Some of its planes are no later than what the dataset already held.
    late: bool
    pointings: Pointings
    bands: Sequence[KnownBand]
    #: By-products that their pixels gave away, each with the reason.
    left_out: Sequence[tuple[Plane, str]] = ()


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True, eq=False)
class ImageMeasurements:
    """The measurements of one kind from one image."""

    image: ImageContext
    kind: str
    raw: Measurements
    corrections: Corrections
    #: With the corrections applied.
    tied: Measurements
    links: Links
    #: The id of the first measurement, once it has one.
    first_id: int = 0

    @classmethod
    def of(
        cls, image: ImageContext, kind: str, raw: Measurements, telescope: Telescope | None, rows: Indices | None = None
    ) -> Self:
        """``rows`` gives each measurement's source, where that is known already."""
        tied = raw = with_telescope_flags(raw, image.plane, telescope)
        own = image.calibration.own if kind == "blind" else None
        corrections = own or image.calibration.at(image.plane.grid, raw.ra, raw.dec)
        if corrections.east.any() or corrections.north.any():
            ra, dec = sky.shifted(raw.ra, raw.dec, -corrections.east, -corrections.north)
            tied = replace(tied, ra=ra, dec=dec)
        if (corrections.flux_scale != 1).any():
            tied = replace(tied, **{name: getattr(raw, name) * (1 / corrections.flux_scale) for name in FLUXES})
        rows = np.empty(0, np.intp) if rows is None else rows
        return cls(image, kind, raw, corrections, tied, Links.plain(np.arange(len(rows)), rows))

    @cached_property
    def stored(self) -> Measurements:
        """As measured, but for the corrections that the user wants in the archive."""
        calibration = self.image.calibration
        names = ("ra", "dec") * calibration.position_corrected + FLUXES * calibration.flux_corrected
        return replace(self.raw, **{name: getattr(self.tied, name) for name in names}) if names else self.raw

    @cached_property
    def points(self) -> TiedPoints:
        """One for each link."""
        image, tied, index = self.image, self.tied, self.links.index
        return TiedPoints(
            measurement_id=self.first_id + index,
            image_id=np.full(len(index), image.image_id),
            mjd=np.full(len(index), mjd(image.time)),
            peak_flux=tied.peak_flux[index] * image.calibration.smearing,
            peak_flux_err=tied.peak_flux_err[index] * image.calibration.smearing,
            int_flux=tied.int_flux[index],
            int_flux_err=tied.int_flux_err[index],
            flux_scale_err=self.corrections.flux_scale_err[index],
            excess_sigma=tied.significance[index] - (image.detection_sigma if self.kind == "blind" else np.nan),
            flags=tied.flags[index],
            shared=self.links.shared | self.links.inherited,
        )

    def with_links(self, kept: Bools) -> Self:
        """With only some links. A blind measurement stays on record without one, and a forced fit goes with it."""
        if self.kind == "blind":
            return replace(self, links=self.links[kept])
        corrections = Corrections(*(each[kept] for each in self.corrections))
        links = Links.plain(np.arange(kept.sum()), self.links.rows[kept])
        return replace(self, raw=self.raw[kept], tied=self.tied[kept], corrections=corrections, links=links)


@dataclass(frozen=True, eq=False)
class ExtendedCurves:
    """The light curves that one set of measurements has extended, as they then stood: one entry for each link."""

    measurements: ImageMeasurements
    #: Columns of ``associations``.
    statistics: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A nominee with all that is known against it."""

    nominee: Nominee
    rule: str
    image: ImageContext
    measurement_id: int
    ra: float
    dec: float
    score: float
    flags: Mapping[str, float]
    evidence: Mapping[str, Any]
    matches: tuple[CrossMatch, ...]

"""What candidate rules and flags may know of a time step and of the past."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts.calibration import Calibration
from trap_core.contracts.grid import Window
from trap_core.contracts.image import Beam, Image, Plane
from trap_core.contracts.maps import Coverage, NoiseMaps
from trap_core.sky import Floats, Indices

Bools = NDArray[np.bool_]
Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False, kw_only=True)
class ImageContext:
    """A processed image, of this time step or an earlier one, without its pixels."""

    #: Its id in the archive.
    image_id: int
    #: The time step that added it.
    step: int
    #: The id of the first image that holds the same data, such as a neighbouring tile of a mosaic; else its own.
    observation_id: int
    #: The id of its pointing.
    field_id: int
    #: The id of its band.
    band_id: int
    #: What its header says.
    plane: Plane
    #: The start of the observation, in UTC.
    time: datetime
    #: The restoring beam.
    beam: Beam
    #: Its background and noise, as measured.
    maps: NoiseMaps
    #: The pixels on which a source could have been found.
    searched: Coverage
    #: The threshold of its blind search, in units of the local rms.
    detection_sigma: float
    #: The lowest value of its noise map, in Jy/beam.
    rms_min: float
    #: The highest, in Jy/beam.
    rms_max: float
    #: How it differs from the known sky.
    calibration: Calibration


class EarlierImage(NamedTuple):
    """An earlier image, and what it could have shown at each of some positions."""

    #: The image.
    image: ImageContext
    #: Whether the position was searched.
    covers: Bools
    #: The noise at the position in Jy/beam, with the flux scale removed.
    rms: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class TiedPoints:
    """Points of light curves with their images' corrections applied, one array for each quantity."""

    #: The measurement's id in the archive.
    measurement_id: Integers
    #: The image's id.
    image_id: Integers
    #: The start of the image, as a UTC Modified Julian Date. Points can arrive out of order.
    mjd: Floats
    #: Jy/beam, with smearing removed.
    peak_flux: Floats
    #: Its statistical error.
    peak_flux_err: Floats
    #: Jy.
    int_flux: Floats
    #: Its statistical error.
    int_flux_err: Floats
    #: The calibration error of both fluxes, as a fraction.
    flux_scale_err: Floats
    #: For a blind detection, by how many σ it passed the detection threshold; NaN for a forced fit.
    excess_sigma: Floats
    #: Bits of :class:`Flag`.
    flags: Integers
    #: The measurement belongs to another source too, or was inherited at a fork.
    shared: Bools

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The ``parts``, at least one, after one another."""
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in _POINT_FIELDS})

    def __len__(self) -> int:
        return len(self.image_id)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(**{name: getattr(self, name)[rows] for name in _POINT_FIELDS})


_POINT_FIELDS = tuple(field.name for field in fields(TiedPoints))


class NewPoints(NamedTuple):
    """The points of one kind that one image adds to light curves in this time step."""

    #: The image. A back-filled point's is of an earlier step.
    image: ImageContext
    #: ``blind``, ``forced``, ``monitor`` or ``backfill``.
    kind: str
    #: Each point's index in ``StepView.sources``. None occurs twice.
    sources: Indices
    #: The points.
    points: TiedPoints


@dataclass(frozen=True, eq=False, kw_only=True)
class Sources:
    """The sources in and around a time step's images, one array for each quantity."""

    #: The id in the archive.
    source_id: Integers
    #: ICRS degrees.
    ra: Floats
    #: ICRS degrees.
    dec: Floats
    #: A position that the user gave.
    monitored: Bools
    #: It gets no more forced fits.
    expired: Bools
    #: The time step in which it was first found.
    step: Integers
    #: First detected in this step, and not split from another source.
    is_new: Bools
    #: Its present episode has raised an alert.
    announced: Bools
    #: Blind detections in all bands.
    n_detections: Integers
    #: The largest major FWHM with which it was resolved, in arcseconds; NaN if it never was.
    widest_fit: Floats


class StandingCandidate(NamedTuple):
    """A candidate from an earlier time step."""

    #: The name of the rule that nominated it.
    rule: str
    #: The band in which it qualified.
    band_id: int
    #: The measurement with which it qualified.
    measurement_id: int
    #: In σ.
    significance: float
    #: Each flag with the number behind it.
    flags: Mapping[str, float]


class StepView(ABC):
    """A read-only view of one time step and of the past. Methods do their work when they are called."""

    #: The sources. Elsewhere a source is named by its index in these arrays.
    sources: Sources
    #: The step's Stokes I points, in the order in which they joined their light curves.
    new_points: Sequence[NewPoints]
    #: The candidates as they stood before this step, by source and kind.
    candidates: Mapping[tuple[int, str], StandingCandidate]

    @abstractmethod
    def points_in(self, stokes: str) -> Sequence[NewPoints]:
        """As ``new_points``, for any ``stokes`` parameter."""

    @abstractmethod
    def states(self, rule: str) -> Mapping[int, Floats]:
        """By ``band_id``, the state that the named ``rule`` keeps of Stokes I light curves: a row for each source."""

    @abstractmethod
    def metric(self, column: str, band_id: int, sources: Indices) -> Floats:
        """One ``column`` of the variability metrics, for the Stokes I curves of some ``sources`` in ``band_id``."""

    @abstractmethod
    def light_curve(self, source: int, band_id: int, limit: int, stokes: str = "I") -> TiedPoints:
        """The last ``limit`` points of a ``source`` in ``band_id`` and ``stokes``, this step's too, by time."""

    @abstractmethod
    def image(self, image_id: int) -> ImageContext:
        """The image, of this step or an earlier one, that has this ``image_id``."""

    @abstractmethod
    def earlier_images(self, image: ImageContext, sources: Indices) -> Sequence[EarlierImage]:
        """The latest and deepest earlier images in the band of ``image`` that searched any of the ``sources``.

        They are earlier by time of observation, and come latest first.
        """

    @abstractmethod
    def cutout(self, image: ImageContext, window: Window) -> Image | None:
        """The pixels of an ``image`` in a ``window`` that lies within it, as measured. ``None`` if they are gone."""

    @abstractmethod
    def neighbours(self, source: int, arcsec: float) -> Indices:
        """The other sources within so many ``arcsec`` of a ``source``, nearest first; none expired or monitored."""

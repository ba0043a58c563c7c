"""The one way in which stages learn of earlier time steps."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Literal, NamedTuple, Protocol

from trap_core.archive.cone import Cone
from trap_core.contracts import Image, ImageContext, ImageSummary, Measurements, Plane, SkyGrid, TiedPoints, Window
from trap_core.execution.tasks import Targets
from trap_core.ingest.duplicates import ArchivedPlane
from trap_core.pipeline.records import Totals
from trap_core.pipeline.state.bands import KnownBand
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.pointings import Pointings

#: The latest images first, or those with the lowest value in this column of ``images``.
LATEST_GRIDS = 3
ImageOrder = Literal["latest", "rms", "rms_min", "rms_max"]


class ImageStatistics(NamedTuple):
    summary: ImageSummary
    flux_scatter: float


class EarlierSteps(Protocol):
    """A dataset as it stands after every step that has been written, whether or not that is committed yet."""

    totals: Totals
    pointings: Pointings
    bands: Sequence[KnownBand]
    #: The latest start of any image.
    latest_time: datetime | None

    def catalogue(self, cones: Sequence[Cone]) -> Catalogue:
        """The sources in these cones."""

    def simultaneous(self, planes: Sequence[Plane]) -> Sequence[ArchivedPlane]:
        """The images that started while these planes did."""

    def concurrent(self, planes: Sequence[Plane]) -> Sequence[ArchivedPlane]:
        """Those, and the images of another length that may have been going on meanwhile."""

    def pixels_of(self, image_id: int) -> Image | None:
        """The whole of a processed image; ``None`` if the pixels are gone."""

    def checksum_in_earlier_run(self, plane: Plane) -> int | None:
        """That of the last image which was processed from this plane of this file, before the present run."""

    def settings_changed_since(self, step: int) -> bool:
        """Whether a step was made with settings that give other results than the present ones."""

    def observed(self) -> Collection[tuple[int, int]]:
        """Each field and band that has an image."""

    def statistics(self, field_id: int, band_id: int, stokes: str) -> Sequence[ImageStatistics]:
        """Of the last ``quality.history`` images of a pointing and band, oldest first."""

    def images(
        self, field_id: int, band_id: int, order: ImageOrder, limit: int, stokes: str = "I"
    ) -> Sequence[ImageContext]:
        """Processed images of a pointing and band."""

    def latest_grids(self, field_id: int, band_id: int) -> Collection[SkyGrid]:
        """Of the last ``LATEST_GRIDS`` of those in Stokes I. Unlike ``images``, it is cheap at every step."""

    def image(self, image_id: int) -> ImageContext: ...

    def points(self, source_id: int, band_id: int, limit: int, stokes: str = "I") -> TiedPoints:
        """The last points that joined a source's light curve in a band, in the order of joining."""

    def measurement_id(self, source_id: int, image_id: int) -> int:
        """Of a source's point in an image. Raises ``LookupError`` if it has none."""

    def points_of_observation(self, observation_id: int) -> Mapping[int, tuple[float, bool]]:
        """By ``source_id``, the tied peak flux in the images that hold these data, and whether an edge cuts it."""

    def force(self, image: ImageContext, window: Window, targets: Targets) -> Measurements | None:
        """Forced fits in a part of an image; ``None`` if the pixels are gone."""

    def cutout(self, image: ImageContext, window: Window) -> Image | None:
        """``None`` if the pixels are gone."""

"""The top-level keys and the tables that the core itself reads."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, PrivateAttr

from trap_core.config.images import BandSettings, ImageSettings, LimitSettings, QualitySettings
from trap_core.config.realtime import AlertSettings, WatchSettings
from trap_core.config.storage import DatabaseSettings, PixelSettings
from trap_core.config.types import ANCHORED, MAY_CHANGE, Settings

S = TypeVar("S", bound=Settings)


class AssociationSettings(Settings):
    """How measurements are joined into light curves."""

    de_ruiter_radius: PositiveFloat = 5.68
    """The largest distance of a pair, in units of its combined position error."""
    beam_limit: PositiveFloat = 1
    """The largest distance of a pair, in semi-major axes of the beam."""
    systematic_arcsec: NonNegativeFloat | None = None
    """A floor on the position error of a pair. By default, a tenth of the beam's major FWHM."""
    expire_after: PositiveInt = 10
    """Stop measuring a source that was detected once and then missed in this many time steps."""
    keep_detections: PositiveInt = 2
    """A source with this many blind detections never expires."""
    counterpart_beams: PositiveFloat = 0.5
    """A source within this many beams (FWHM) of a monitored position is the thing monitored, and shares its alert."""

    def floor_arcsec(self, beam_major: Any) -> Any:
        """The systematic error of a position in arcseconds, for a ``beam_major`` FWHM in arcseconds."""
        return beam_major / 10 if self.systematic_arcsec is None else self.systematic_arcsec


class TransientSettings(Settings):
    """What makes a candidate."""

    margin: NonNegativeFloat = 3
    """How many σ above the detection threshold of earlier images a likely new source must be."""
    min_v: NonNegativeFloat = 0.2
    """The lowest V of a variable."""
    min_eta: NonNegativeFloat = 2
    """The lowest η of a variable."""
    min_probability: float = Field(default=0.9999, ge=0, le=1)
    """The lowest probability that a variable is not steady."""
    min_points: int = Field(default=2, ge=2)
    """The fewest points in a variable's light curve."""
    flux_error_fraction: float | None = Field(default=None, ge=0, le=1)
    """The calibration error of a flux. By default it is measured from the field, else the telescope's, else 0."""
    noise: Literal["local", "image"] = "local"
    """Judge a new source by the earlier noise at its position, or by each image's lowest and highest rms."""
    backfill_depth: NonNegativeInt = 10
    """Measure each new source in up to this many earlier images of its band."""
    deepest_images: PositiveInt = 8
    """Compare a new source with this many of the deepest earlier images of each pointing, besides the latest ones."""
    search_depth: PositiveInt = 256
    """If none of those covers its position, look through this many of each pointing's latest images."""
    revision_factor: float = Field(default=1.25, ge=1)
    """Write a standing candidate anew when its significance has changed by more than this factor."""


class FlagSettings(Settings):
    """When a candidate is flagged as doubtful."""

    bright_ratio: float = Field(default=20, gt=1)
    """`near_bright`: a neighbour is at least this many times brighter."""
    bright_beams: PositiveFloat = 7
    """`near_bright`: and lies within this many beams. Further out, the ratio needed grows as the square."""
    negative_sigma: PositiveFloat = 5
    """`negative`: a nearby pixel is this many σ below the background."""
    many_new: PositiveInt = 20
    """`many_new`: the image has more new candidates than this, and they are over a tenth of its detections."""


class CalibrationSettings(Settings):
    """Each image's flux scale and position offset, measured against the bright steady sources."""

    correct_flux: bool = False
    """Divide each image's fluxes by its flux scale."""
    correct_position: bool = False
    """Remove each image's position offset."""
    min_sources: int = Field(default=8, ge=3)
    """The fewest reference sources that make a measurement."""
    min_significance: PositiveFloat = 15
    """The lowest signal-to-noise ratio of a reference source."""
    max_scale_error: Annotated[PositiveFloat, MAY_CHANGE] = 0.1
    """Report an image whose flux scale is further than this from 1."""
    max_offset_beams: Annotated[PositiveFloat, MAY_CHANGE] = 0.2
    """Report an image whose offset is more than this fraction of the beam."""


class CrossmatchSettings(Settings):
    """The user's own catalogues, against which candidates are matched."""

    catalogues: tuple[Path, ...] = ()
    """Files of positions, in any format that a monitoring list can have."""
    radius_arcsec: PositiveFloat | None = None
    """The largest separation of a match. By default, half the beam's major FWHM."""

    def radius(self, beam_major: float) -> float:
        """The largest separation of a match in arcseconds, for a ``beam_major`` FWHM in arcseconds."""
        return self.radius_arcsec or beam_major / 2


class Config(Settings):
    """The resolved configuration, as hooks receive it. Its attributes are the keys of ``trap.toml``."""

    images: Annotated[tuple[str, ...], ANCHORED, MAY_CHANGE] = ()
    """Files, folders or globs to process when none are given on the command line."""
    plugins: Annotated[tuple[str, ...], MAY_CHANGE] = ()
    """The plugins to enable."""
    dataset: Annotated[str, MAY_CHANGE] = Field(default="default", min_length=1, max_length=200)
    """The name of the series within the archive."""
    monitor: Annotated[Path | None, MAY_CHANGE] = None
    """A list of positions to measure in every image."""
    time_tolerance: NonNegativeFloat | None = None
    """Planes that start within this many seconds form a time step. By default 0, or the telescope's value."""
    source_finder: str | None = None
    """The source finder to use. By default that of a named plugin, else the built-in one."""
    calibrator: str | None = None
    """The calibrator to use. By default that of a named plugin, else the built-in one."""
    associator: str | None = None
    """The associator to use. By default that of a named plugin, else the built-in one."""
    executor: Annotated[str | None, MAY_CHANGE] = None
    """Where images are processed. By default the executor of a named plugin, else `threads`."""
    workers: Annotated[PositiveInt | None, MAY_CHANGE] = None
    """How many images are processed at once. By default one per core, and at most 8."""
    bands: tuple[BandSettings, ...] = ()
    """Stated bands, as `[[bands]]` tables. They come before a telescope's and before automatic ones."""

    database: Annotated[DatabaseSettings, MAY_CHANGE] = Field(default_factory=DatabaseSettings)
    pixels: Annotated[PixelSettings, MAY_CHANGE] = Field(default_factory=PixelSettings)
    image: Annotated[ImageSettings, MAY_CHANGE] = Field(default_factory=ImageSettings)
    limits: Annotated[LimitSettings, MAY_CHANGE] = Field(default_factory=LimitSettings)
    quality: QualitySettings = Field(default_factory=QualitySettings)
    association: AssociationSettings = Field(default_factory=AssociationSettings)
    transients: TransientSettings = Field(default_factory=TransientSettings)
    flags: FlagSettings = Field(default_factory=FlagSettings)
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    crossmatch: Annotated[CrossmatchSettings, MAY_CHANGE] = Field(default_factory=CrossmatchSettings)
    alerts: Annotated[AlertSettings, MAY_CHANGE] = Field(default_factory=AlertSettings)
    watch: Annotated[WatchSettings, MAY_CHANGE] = Field(default_factory=WatchSettings)

    _plugin_tables: dict[str, Settings] = PrivateAttr(default_factory=dict)

    def of(self, model: type[S]) -> S:
        """The table of the plugin that declared ``model``, or the model's defaults if none did."""
        for table in self._plugin_tables.values():
            if type(table) is model:
                return table
        return model()

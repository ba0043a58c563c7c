"""The top-level keys and the tables that the core itself reads."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, PrivateAttr

from trap_core.config.images import BandSettings, ImageSettings, LimitSettings, QualitySettings
from trap_core.config.realtime import AlertSettings, WatchSettings
from trap_core.config.storage import DatabaseSettings, PixelSettings
from trap_core.config.types import ANCHORED, MAY_CHANGE, Settings, SinkSettings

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
    join_extended: bool = True
    """Pair what is left unpaired if one lies within the other's extent, or is the wing of a source at an edge."""
    edge_error_beams: NonNegativeFloat = 1
    """The position error, in beams (FWHM), of a source that is cut by an edge or by blank pixels."""
    same_data_seconds: NonNegativeFloat = 2700
    """Overlapping images that start within this time are tested for holding the same data. 0 turns this off."""
    same_data_correlation: float = Field(default=0.85, gt=0, le=1)
    """They hold the same data, and give each source one point, if their noise is correlated at least this much."""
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
    rise_sigma: PositiveFloat = 5
    """How many σ a new source must stand above what earlier images show at its position."""
    variables: Literal["episodes", "paper"] = "episodes"
    """Seek flares, dips and steps against each source's own baseline, or only apply the paper's cuts on V, η and P."""
    false_alerts_per_image: float = Field(default=1e-4, gt=0, lt=1)
    """How often noise alone may make a variable. With the number of sources, this sets the threshold in σ."""
    min_change: NonNegativeFloat = 0.3
    """The least change of a flare, dip or step, as a fraction of the lower flux."""
    quiet_points: PositiveInt = 8
    """An episode is over after this many calm points in images deep enough to show it."""
    compare_pixels: bool = True
    """Measure each change in a difference image. Otherwise, and where the pixels are gone, the light curve is used."""
    subtraction_error: NonNegativeFloat = 0.03
    """The fraction of the steady flux within a beam that a difference image may leave behind."""
    assumed_leakage: float = Field(default=0.05, ge=0, le=1)
    """The fraction of Stokes I that may leak into Stokes V, where there are too few bright sources to measure it."""
    min_v: NonNegativeFloat = 0.2
    """The lowest V of a variable."""
    min_eta: NonNegativeFloat = 2
    """The lowest η of a variable."""
    min_probability: float = Field(default=0.9999, ge=0, le=1)
    """The lowest probability that a variable is not steady."""
    min_points: int = Field(default=2, ge=2)
    """The fewest points in a variable's light curve."""
    flux_error_fraction: float | None = Field(default=None, ge=0, le=1)
    """The calibration error of a flux. By default it is measured from the field."""
    noise: Literal["local", "image"] = "local"
    """Judge a new source by the earlier noise at its position, or by each image's lowest and highest rms."""
    backfill_depth: NonNegativeInt = 10
    """Measure each new source in up to this many earlier images of its band."""
    deepest_images: PositiveInt = 8
    """Compare a new source with this many of the deepest earlier images of each pointing, besides the latest ones."""
    deeper_factor: float = Field(default=1.5, ge=1)
    """An image counts as deeper than another, for looking back and for expiry, if its noise is lower by this factor."""
    search_depth: PositiveInt = 256
    """If none of those covers its position, look through this many of each pointing's latest images."""
    min_marginal_score: NonNegativeFloat = 2
    """A marginal new source is not listed if its doubts leave fewer σ of it than this."""
    revision_factor: float = Field(default=1.25, ge=1)
    """Write a standing candidate anew when its significance has changed by more than this factor."""


class FlagSettings(Settings):
    """The doubts about a candidate."""

    enabled: bool = True
    """Weigh the built-in doubts. Without them no candidate is flagged, and its score is its significance."""
    bright_ratio: float = Field(default=20, gt=1)
    """`near_bright`: a neighbour this many times brighter than a change is examined as its cause."""
    bright_beams: PositiveFloat = 7
    """`near_bright`: without pixels, it explains the change within this many beams, and further out as the square."""
    negative_sigma: PositiveFloat = 5
    """`negative`: a lobe of the opposite sign within three beams counts from this many σ."""
    many_new: PositiveInt = 20
    """`many_new`: more sources than this have changed nearby, or all over an image and they are a tenth of it."""


class CalibrationSettings(Settings):
    """How each image is tied to the known sky, in position and in flux."""

    enabled: bool = True
    """Tie the images. Association and every decision then use the tied values."""
    reference: Path | None = None
    """A catalogue of the field, in any format of a list, that gives the absolute frame of positions."""
    correct_flux: bool = False
    """Store and export tied fluxes, in place of the measured ones."""
    correct_position: bool = False
    """Store and export tied positions of measurements, in place of the measured ones."""
    min_sources: int = Field(default=8, ge=3)
    """The fewest calibrators for a correction that varies across the image, and for an error that is measured."""
    min_significance: PositiveFloat = 15
    """The lowest signal-to-noise ratio of a calibrator, unless there are too few such."""
    max_shift_beams: PositiveFloat = 2
    """The furthest, in beams (FWHM), that an image may have moved a source."""
    assumed_error: float = Field(default=0.05, ge=0, le=1)
    """The fractional error of a flux where there are too few calibrators, and no telescope plugin gives one."""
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
            # A sink's table may have gained the filters.
            if isinstance(table, model) and (type(table) is model or type(table).__bases__ == (model, SinkSettings)):
                return table
        return model()

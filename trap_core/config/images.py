"""The tables that say how images are read and judged."""

from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator, model_validator

from trap_core.config.types import ANCHORED, Settings

BrightBody = Literal["Cas A", "Cyg A", "Tau A", "Her A", "Vir A", "Sun", "Jupiter"]


class HeaderValues(Settings):
    time: datetime | None = None
    """The start of the observation, in ISO 8601; UTC unless it names a zone."""
    duration: PositiveFloat | None = None
    """The length of the observation, seconds."""
    freq: PositiveFloat | None = None
    """The centre frequency, Hz."""
    bandwidth: PositiveFloat | None = None
    """The width of the band, Hz."""
    beam_major: PositiveFloat | None = None
    """The FWHM of the beam's major axis, arcseconds."""
    beam_minor: PositiveFloat | None = None
    """The FWHM of the beam's minor axis, arcseconds."""
    beam_angle: float | None = None
    """The direction of the beam's major axis, degrees from north through east."""
    telescope: str | None = None
    """The name by which a telescope plugin recognises the image."""
    primary_beam_corrected: bool | None = None
    """Whether the primary beam has been divided out. Corrected and plain images never share a band."""

    @field_validator("time", mode="before")
    @classmethod
    def _in_utc(cls, value: Any) -> Any:
        if value is None:
            return None
        # Left to pydantic, a number such as an MJD would be read as seconds since 1970.
        text = value.isoformat() if isinstance(value, date) else str(value)
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("it must be an ISO 8601 time such as 2024-07-16T07:58:22") from None
        return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


class ImageMatch(HeaderValues):
    glob: Annotated[str, ANCHORED, "name or path"]
    """The files that get these values. A pattern with no `/` is matched against the file's name."""


class ImageSettings(HeaderValues):
    """Supplies or overrides header values."""

    match: tuple[ImageMatch, ...] = ()
    """Values for some files only, as `[[image.match]]` tables with a `glob`. Later ones win."""


class LimitSettings(Settings):
    """Input beyond these sizes is refused before anything is allocated."""

    pixels: PositiveInt = 2**31
    """Pixels in a plane."""
    planes: PositiveInt = 65536
    """Planes in a file."""
    monitors: PositiveInt = 1_000_000
    """Monitored positions."""
    workbook_mb: PositiveFloat = 50
    """Megabytes to which a list of positions in an `.xlsx` workbook may unpack."""
    look_ahead_mb: PositiveFloat = 1024
    """Megabytes of pixels that may be held for time steps that are not yet being written."""


class BandSettings(Settings):
    name: str
    """The band's name."""
    freq_min: PositiveFloat
    """The lowest centre frequency that it takes, Hz."""
    freq_max: PositiveFloat
    """The highest centre frequency that it takes, Hz."""
    width_min: NonNegativeFloat = 0
    """The narrowest image that it takes, Hz."""
    width_max: PositiveFloat | None = None
    """The widest image that it takes, Hz."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.freq_min > self.freq_max or self.width_min > (self.width_max or self.width_min):
            raise ValueError("a minimum is above its maximum")
        return self


class BrightSourceSettings(Settings):
    name: str
    """The name that a rejection gives."""
    ra: float = Field(ge=0, le=360)
    """Its right ascension, ICRS degrees."""
    dec: float = Field(ge=-90, le=90)
    """Its declination, ICRS degrees."""


class QualitySettings(Settings):
    """Checks that reject bad images."""

    enabled: bool = True
    """Run the checks, those of telescope plugins included."""
    reject_noise_maps: bool = True
    """Reject an image that is smooth and positive everywhere, as a noise map is."""
    rms_min: NonNegativeFloat = 0
    """Reject an image whose noise is below this, Jy/beam."""
    rms_max: PositiveFloat | None = None
    """Reject an image whose noise is above this, Jy/beam."""
    history: int = Field(default=100, ge=1, le=10_000)
    """How many earlier images of the same pointing and band a check against the series sees."""
    max_rms_rise: NonNegativeFloat = 3
    """Reject an image with over this many times the median noise of recent ones like it. 0 turns this off."""
    max_detections: PositiveInt = 1000
    """Reject an image with more detections than both this and `max_detections_per_beam`, even if `enabled` is false."""
    max_detections_per_beam: PositiveFloat = 0.1
    """The most detections for each beam of the searched area. See `max_detections`."""
    min_beam_pixels: NonNegativeFloat = 1.4
    """Reject an image with fewer pixels than this across the beam's minor axis."""
    max_beam_pixels: PositiveFloat | None = None
    """Reject an image with more pixels than this across the beam's major axis."""
    max_beam_ratio: float | None = Field(default=None, ge=1)
    """Reject an image whose beam's major axis is over this many times its minor axis."""
    min_separation: float = Field(default=0, ge=0, le=180)
    """Reject an image whose centre is within this many degrees of a bright source."""
    avoid: tuple[BrightBody, ...] = get_args(BrightBody)
    """The known bright sources that `min_separation` applies to."""
    bright_sources: tuple[BrightSourceSettings, ...] = ()
    """Further ones, as `[[quality.bright_sources]]` tables with `name`, `ra` and `dec`."""
    site_longitude: float | None = Field(default=None, ge=-180, le=360)
    """The telescope's longitude, degrees east. With a site, a source below the horizon rejects nothing."""
    site_latitude: float | None = Field(default=None, ge=-90, le=90)
    """The telescope's latitude, degrees north."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rms_max is not None and self.rms_min > self.rms_max:
            raise ValueError("rms_min is above rms_max")
        if self.max_beam_pixels is not None and self.min_beam_pixels > self.max_beam_pixels:
            raise ValueError("min_beam_pixels is above max_beam_pixels")
        if 0 < self.max_rms_rise <= 1:
            raise ValueError("max_rms_rise must be above 1, or 0 to turn the check off")
        if (self.site_longitude is None) != (self.site_latitude is None):
            raise ValueError("give both site_longitude and site_latitude, or neither")
        return self

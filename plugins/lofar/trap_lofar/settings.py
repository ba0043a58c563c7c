"""The ``[lofar]`` table."""

from typing import Annotated, Literal, Self, get_args

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from trap_core.config import MAY_CHANGE, Settings

AntennaSet = Literal[
    "LBA_INNER",
    "LBA_OUTER",
    "LBA_SPARSE",
    "LBA_SPARSE_EVEN",
    "LBA_SPARSE_ODD",
    "HBA",
    "HBA_ZERO",
    "HBA_ONE",
    "HBA_DUAL",
    "HBA_JOINED",
    "HBA_ZERO_INNER",
    "HBA_ONE_INNER",
    "HBA_DUAL_INNER",
    "HBA_JOINED_INNER",
]
BrightSource = Literal["Cas A", "Cyg A", "Tau A", "Her A", "Vir A", "Sun", "Jupiter"]


class LofarSettings(Settings):
    """LOFAR. Values that describe the observation override the image's own."""

    min_noise_ratio: NonNegativeFloat = 1
    """Reject an image whose noise is under this many times the theoretical noise."""
    max_noise_ratio: PositiveFloat = 80
    """Reject an image whose noise is over this many times the theoretical noise."""
    max_beam_pixels: float = Field(default=30, ge=2)
    """Reject an image with more pixels than this across the beam's major axis."""
    max_beam_ratio: float = Field(default=2, ge=1)
    """Reject an image whose beam's major axis is over this many times its minor axis."""
    min_separation: float = Field(default=10, ge=0, le=180)
    """Reject an image whose centre is within this many degrees of a bright source that is above the horizon."""
    avoid: tuple[BrightSource, ...] = get_args(BrightSource)
    """The bright sources that `min_separation` applies to."""
    flux_error_fraction: float = Field(default=0.1, ge=0, le=1)
    """The calibration error of a flux, where the field has too few sources to measure it."""
    integration: float | None = Field(default=None, gt=0, le=3600)
    """The length of one sample of the visibilities, seconds. A WSClean image starts half of this before `DATE-OBS`."""

    antenna_set: Annotated[AntennaSet | None, MAY_CHANGE] = None
    """The antenna set, such as `HBA_DUAL_INNER` or `LBA_OUTER` (keyword `ANTENNA`)."""
    core_stations: Annotated[int | None, MAY_CHANGE] = Field(default=None, ge=0, le=1000)
    """The core stations used; each half of a split HBA station counts as one (keyword `NCORE`)."""
    remote_stations: Annotated[int | None, MAY_CHANGE] = Field(default=None, ge=0, le=1000)
    """The remote stations used (keyword `NREMOTE`)."""
    international_stations: Annotated[int | None, MAY_CHANGE] = Field(default=None, ge=0, le=1000)
    """The international stations used (keyword `NINTL`)."""
    duration: Annotated[PositiveFloat | None, MAY_CHANGE] = None
    """The integration time, seconds (keyword `TAU_TIME`, else `END_UTC` less the start)."""
    bandwidth: Annotated[PositiveFloat | None, MAY_CHANGE] = None
    """The bandwidth, Hz (keyword `RESTBW`)."""
    subbands: Annotated[int | None, MAY_CHANGE] = Field(default=None, ge=1)
    """The number of subbands, which gives the bandwidth (keyword `SUBBANDS`)."""
    subband_width: Annotated[PositiveFloat | None, MAY_CHANGE] = None
    """The width of a subband, Hz (keyword `SUBBANDW`). By default 195312.5, as with the 200 MHz clock."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_noise_ratio >= self.max_noise_ratio:
            raise ValueError("min_noise_ratio must be below max_noise_ratio")
        if self.bandwidth is not None and self.subbands is not None:
            raise ValueError("give bandwidth or subbands, not both")
        return self

"""The ``[sourcefinder]`` table."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from trap_core.config import Settings


class FixedParameters(Settings):
    """Parameters that blind fits hold fixed, whatever `shape` says."""

    major: PositiveFloat | Literal["beam"] | None = None
    """The major FWHM: arcseconds, or "beam"."""
    minor: PositiveFloat | Literal["beam"] | None = None
    """The minor FWHM: arcseconds, or "beam"."""
    angle: float | Literal["beam"] | None = None
    """The major axis: degrees from north through east, or "beam"."""
    peak: PositiveFloat | None = None
    """The peak flux, Jy/beam."""
    position: bool = False
    """Hold each source at the barycentre of its pixels."""


class SourceFinderSettings(Settings):
    """The built-in source finder."""

    detection_sigma: PositiveFloat = 6
    """A source needs a pixel this many times the local rms above the background."""
    analysis_sigma: PositiveFloat = 3
    """An island extends down to this many times the local rms."""
    fdr_alpha: float | None = Field(default=None, gt=0, lt=1)
    """Choose each image's threshold, in place of `detection_sigma`, so that this fraction of sources is false."""
    shape: Literal["auto", "beam", "free"] = "auto"
    """Hold each source to the beam's shape, or fit its axes and angle too; `auto` fits those of resolved sources."""
    stokes: tuple[Literal["I", "V"], ...] = ("I",)
    """The planes that are searched. Stokes V is searched in both signs. Other planes are measured at known sources."""
    grid_pixels: int | None = Field(default=None, ge=4)
    """The side of a cell of the noise maps, in pixels. By default 20 beams, less where the noise changes steeply."""
    deblend_levels: NonNegativeInt | None = None
    """Try to split an island at this many levels; 0 never splits. By default, at the level of every pixel."""
    deblend_fraction: float = Field(default=0, ge=0, le=1)
    """A part that is split off holds at least this fraction of its island's flux."""
    deblend_sigma: PositiveFloat = 4
    """A peak that is split off stands at least this many times the local rms above its saddle."""
    margin_pixels: NonNegativeInt = 0
    """Do not search within this many pixels of the sides of the image."""
    radius_pixels: PositiveFloat | None = None
    """Do not search further than this many pixels from the middle of the image."""
    noise_map: Path | None = None
    """A FITS map of the rms, of the image's size. `{stem}` stands for the image's name without its ending."""
    background_map: Path | None = None
    """A FITS map of the background, given like `noise_map`."""
    fixed: FixedParameters = Field(default_factory=FixedParameters)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.fdr_alpha is None and self.analysis_sigma > self.detection_sigma:
            raise ValueError("analysis_sigma is above detection_sigma; lower it too")
        if "I" not in self.stokes:
            raise ValueError('stokes lacks "I", without which leakage cannot be told from an event; give ["I", "V"]')
        return self

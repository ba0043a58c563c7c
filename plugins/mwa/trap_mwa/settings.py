"""The ``[mwa]`` table."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from trap_core.config import Settings

#: Hz: three coarse channels. Flagging moves an image's centre by less.
REACH = 3.84e6
#: An observation is 24 coarse channels of 1.28 MHz, and is known by the number of the thirteenth.
_USUAL_CENTRES = tuple(channel * 1.28e6 - 0.64e6 for channel in (69, 93, 121, 145, 157, 169))


class MwaSettings(Settings):
    """The MWA."""

    bane_maps: bool = True
    """Use BANE's `_rms` and `_bkg` files where they stand beside an image, in place of TraP's own estimates."""
    psf_maps: bool = True
    """Take the beam at each place from a `_psf` file that stands beside an image."""
    band_centres: tuple[Annotated[float, Field(ge=70e6, le=330e6)], ...] = _USUAL_CENTRES
    """The centres of the 30.72 MHz tunings, Hz. Each is a band, and takes images within 3.84 MHz."""
    snapshot_duration: PositiveFloat = 120
    """The length of an observation, seconds, for a snapshot that does not give it."""
    interval_duration: PositiveFloat = 4
    """The length of one of WSClean's intervals (`-t0000-` in the name), seconds, for an image that does not give it."""
    min_response: float = Field(default=0.1, ge=0, lt=1)
    """In a snapshot, flag sources where a tile's response is below this. Mosaics are never flagged."""
    flux_error_fraction: float = Field(default=0.1, ge=0, le=1)
    """The calibration error of a flux, where the field has too few sources to measure it."""
    scintillation_sigma: NonNegativeFloat = 3
    """Scintillation in the solar wind may explain a change of this many times its rms. 0 turns the flag off."""

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if any(upper - lower <= 2 * REACH for lower, upper in pairwise(sorted(self.band_centres))):
            raise ValueError("band_centres must be over 7.68 MHz apart")
        return self

"""The made-up interferometers, and how each observes."""

from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Campaign:
    """Fluxes are in units of one image's thermal noise, and angles in beams, unless a name says otherwise."""

    telescope: str
    layout: str
    antennas: int
    latitude_deg: float
    dec_deg: float
    freq_hz: float
    beam_arcsec: float
    noise_jy: float
    epochs: int
    cadence_s: float
    track_s: float
    #: Each epoch is at a random hour angle within this; None makes the epochs one track.
    hour_angle_h: float | None
    #: FWHM over the image's width.
    primary_beam: float
    corrected: bool
    gain_error: float
    scale_error: float
    #: Over the primary beam's FWHM.
    pointing_error: float
    ionosphere: float
    lost_antennas: float
    #: Each epoch's baselines are longer or shorter by up to this factor, as when an array is moved.
    resolution_change: float = 1.0
    #: Offsets from the centre, over the image's width.
    pointings: tuple[tuple[float, float], ...] = ((0, 0),)
    #: Take the mean sky out of the visibilities, and do not deconvolve.
    subtracted: bool = False
    #: Image by w-stacking, WSClean's old default, whose phase errors put chains of ghosts beside bright sources.
    ghosts: bool = False
    pixels: int = 1024
    slots: int = 24
    steady: int = 600
    brightest: float = 1000


CAMPAIGNS = {
    # Weekly quarter-hours with a dish array, corrected for the primary beam.
    "weekly": Campaign("DISHES", "core", 48, -30.7, -48, 1.28e9, 8, 3e-5, 12, 7 * 86400, 900, 3.5,
                       0.75, True, 0.01, 0.03, 0.01, 0.03, 0.1),
    # Consecutive snapshots of one track at a low frequency, through the ionosphere.
    "snapshots": Campaign("DIPOLES", "core", 48, 52.9, 40, 1.44e8, 30, 5e-3, 24, 600, 600, None,
                          1.1, False, 0.02, 0.03, 0.005, 0.2, 0.0),
    # Four overlapping pointings, months apart, with a Y-shaped array that is moved in between.
    "survey": Campaign("WYE", "wye", 27, 34.1, 5, 3e9, 3, 1.2e-4, 6, 90 * 86400, 300, 2.5,
                       0.62, True, 0.01, 0.04, 0.015, 0.05, 0.08, resolution_change=1.45, pixels=768, slots=48,
                       pointings=((-0.2, -0.2), (0.2, -0.2), (-0.2, 0.2), (0.2, 0.2))),
    # Ten-second images of one track with the mean sky taken out: the search for pulses.
    "fast": Campaign("DISHES", "core", 48, -30.7, -48, 1.28e9, 8, 2e-4, 120, 10, 10, None,
                     1.1, False, 0.01, 0.005, 0.004, 0.01, 0.0, subtracted=True, pixels=512, slots=6, steady=150,
                     brightest=600),
}  # fmt: skip
CAMPAIGNS["ghosts"] = replace(CAMPAIGNS["snapshots"], ghosts=True)

"""What is known of AARTFAAC's images: SIN projections about the zenith, one a second."""

import math

import numpy as np
from numpy.typing import NDArray

from trap_aartfaac.settings import AartfaacSettings
from trap_core import sky
from trap_core.contracts import Flag, Measurements, Plane, Telescope


class Aartfaac(Telescope):
    name = "aartfaac"
    # The bands of one second are stamped a little apart, and the next second must stay out.
    time_tolerance = 0.5
    keywords = ("INSTRUME",)

    def __init__(self, settings: AartfaacSettings) -> None:
        self._settings = settings
        self.flux_error_fraction = settings.flux_error_fraction

    def recognises(self, plane: Plane) -> bool:
        """The imager gives LOFAR as the telescope. The name may go on with the stations, as in AARTFAAC-12."""
        names = plane.telescope, plane.header.get("INSTRUME")
        return any(str(name).strip().upper().startswith("AARTFAAC") for name in names)

    def describe(self, plane: Plane) -> Plane:
        if plane.duration is None:
            plane = plane.with_values("aartfaac plugin: one image a second", duration=1.0)
        width = plane.header.get("RESTBW")
        if plane.bandwidth is None and isinstance(width, int | float) and 0 < width < math.inf:
            plane = plane.with_values("RESTBW", bandwidth=float(width))
        return plane

    def receiver(self, freq: float) -> str | None:
        return "LBA" if 10e6 <= freq <= 90e6 else "HBA" if 110e6 <= freq <= 250e6 else None

    def flags(self, plane: Plane, measurements: Measurements) -> NDArray[np.int64]:
        """Near the horizon the dipoles barely respond, and interference from the ground is strongest."""
        keywords = plane.grid.to_header()
        zenith = plane.grid.to_sky(keywords["CRPIX1"] - 1, keywords["CRPIX2"] - 1)
        elevation = 90 - sky.separation(*zenith, measurements.ra, measurements.dec)
        return np.where(elevation < self._settings.min_elevation, np.int64(Flag.BEYOND_PRIMARY_BEAM), np.int64(0))

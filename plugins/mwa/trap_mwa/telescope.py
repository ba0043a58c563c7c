"""Recognising and describing MWA images."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from trap_core import checks
from trap_core.contracts import Band, Measurements, Plane, Telescope
from trap_mwa.maps import bane_maps, with_psf_map
from trap_mwa.settings import REACH, MwaSettings

#: Hz. The 7.68 MHz sub-bands and GLEAM's 60 MHz image get bands of their own.
_WIDTHS = 20e6, 40e6
#: Degrees: 26° at 150 MHz, for a tile that points at the zenith.
_FWHM_AT_1GHZ = 26 * 0.15
_INTERVAL = re.compile(r"-t\d{4,}-")


class Mwa(Telescope):
    name = "mwa"
    keywords = (*Telescope.keywords, "SOFTNAME")

    def __init__(self, settings: MwaSettings) -> None:
        self._settings = settings
        self.flux_error_fraction = settings.flux_error_fraction
        self.bands = tuple(
            Band(f"MWA {centre / 1e6:.0f} MHz", centre - REACH, centre + REACH, *_WIDTHS)
            for centre in settings.band_centres
        )

    def recognises(self, plane: Plane) -> bool:
        # The name may go on with the array's size, as in MWA128T.
        return (plane.telescope or "").strip().upper().startswith("MWA")

    def describe(self, plane: Plane) -> Plane:
        settings, path = self._settings, Path(plane.url)
        if _is_mosaic(plane):
            plane = plane.with_values("mwa plugin: a mosaic", primary_beam_corrected=plane.header.get("PBCOR", 1) != 0)
        elif plane.duration is None:
            key = "interval_duration" if _INTERVAL.search(path.name) else "snapshot_duration"
            plane = plane.with_values(f"mwa.{key}", duration=getattr(settings, key))
        if settings.bane_maps and path.is_absolute():
            plane = plane.with_values("mwa plugin: BANE's map", **bane_maps(path))
        return with_psf_map(plane) if settings.psf_maps and path.is_absolute() else plane

    def flags(self, plane: Plane, measurements: Measurements) -> NDArray[np.int64]:
        """Images are often projected about the zenith, so their centre tells the pointing better than their WCS."""
        min_response = 0 if _is_mosaic(plane) else self._settings.min_response
        ra, dec = plane.grid.centre
        pointed = replace(plane, header={"OBSRA": ra, "OBSDEC": dec, **plane.header})
        return checks.beyond_primary_beam(pointed, measurements, fwhm_at_1ghz=_FWHM_AT_1GHZ, min_response=min_response)


def _is_mosaic(plane: Plane) -> bool:
    """WSClean's snapshots are in the SIN projection. SWarp, which makes the mosaics, may use any."""
    is_sin = str(plane.grid.to_header()["CTYPE1"]).endswith("SIN")
    return not is_sin or str(plane.header.get("SOFTNAME")).strip().upper() == "SWARP"

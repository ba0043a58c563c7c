"""The Australian SKA Pathfinder: its mosaics and single beams, and the maps that Selavy makes of them."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from trap_core import checks, hookimpl
from trap_core.config import Config, Settings
from trap_core.contracts import Band, Measurements, Plane, Telescope

_MHZ = 1e6
#: Flagging moves an image's centre by less than this, and the nearest two tunings are 56 MHz apart.
_REACH = 20 * _MHZ
_WIDTHS = 100 * _MHZ, 340 * _MHZ
_RECEIVERS_MHZ = {"low": (700, 1100), "mid": (1100, 1500), "high": (1500, 1800)}
#: Degrees: 1.09 λ / D, for dishes of 12 m.
_FWHM_AT_1GHZ = 1.56
_ONE_BEAM = re.compile(r"(?i)(?<![a-z])beam[-_]?\d\d(?!\d)")
#: Selavy's prefix for each map, and the ending that the VAST survey's first releases have in its place.
_MAPS = {"noise_map": ("noiseMap", "_rms"), "background_map": ("meanMap", "_bkg")}


class AskapSettings(Settings):
    """ASKAP."""

    selavy_maps: bool = True
    """Use Selavy's `noiseMap.` and `meanMap.` files where they are there, in place of TraP's own estimates."""
    band_centres: tuple[Annotated[float, Field(ge=700e6, le=1800e6)], ...] = (887.5e6, 943.5e6, 1367.5e6, 1655.5e6)
    """The centres of the continuum tunings, Hz. Each is a band, and takes images within 20 MHz."""
    min_response: float = Field(default=0.1, ge=0, lt=1)
    """In an image of one beam, flag sources where its response is below this. Mosaics are never flagged."""
    flux_error_fraction: float = Field(default=0.07, ge=0, le=1)
    """The calibration error of a flux, where the field has too few sources to measure it."""

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if any(upper - lower <= 2 * _REACH for lower, upper in pairwise(sorted(self.band_centres))):
            raise ValueError("band_centres must be over 40 MHz apart")
        return self


class Askap(Telescope):
    name = "askap"
    keywords = (*Telescope.keywords, "ORIGIN")

    def __init__(self, settings: AskapSettings) -> None:
        self._settings = settings
        self.flux_error_fraction = settings.flux_error_fraction
        self.bands = tuple(
            Band(f"ASKAP {centre / _MHZ:g} MHz", centre - _REACH, centre + _REACH, *_WIDTHS)
            for centre in settings.band_centres
        )

    def recognises(self, plane: Plane) -> bool:
        return (plane.telescope or "").strip().upper() == "ASKAP"

    def describe(self, plane: Plane) -> Plane:
        if _is_mosaic(plane) and "PBCOR" not in plane.header:
            plane = plane.with_values("askap plugin: a mosaic", primary_beam_corrected=True)
        if self._settings.selavy_maps:
            plane = plane.with_values("askap plugin: Selavy's map", **_maps_of(Path(plane.url)))
        return plane

    def receiver(self, freq: float) -> str | None:
        return next((name for name, (low, high) in _RECEIVERS_MHZ.items() if low <= freq / _MHZ <= high), None)

    def flags(self, plane: Plane, measurements: Measurements) -> NDArray[np.int64]:
        min_response = 0 if _is_mosaic(plane) else self._settings.min_response
        return checks.beyond_primary_beam(plane, measurements, fwhm_at_1ghz=_FWHM_AT_1GHZ, min_response=min_response)


def _is_mosaic(plane: Plane) -> bool:
    """The observatory delivers mosaics. WSClean images one beam at a time, until ``linmos`` joins them."""
    name = Path(plane.url).name
    return "linmos" in name or not (_ONE_BEAM.search(name) or str(plane.header.get("ORIGIN")).strip() == "WSClean")


def _maps_of(image: Path) -> dict[str, str]:
    """Beside the image, or where VAST keeps them: ``STOKESI_RMSMAPS`` for ``STOKESI_IMAGES``."""
    if not image.is_absolute():
        return {}
    folders = image.parent, Path(re.sub(r"(STOKES[IQUV])_IMAGES", r"\1_RMSMAPS", str(image.parent)))
    found = {}
    for field, (prefix, ending) in _MAPS.items():
        names = f"{prefix}.{image.name}", f"{prefix}.{image.name}.fits", f"{image.stem}{ending}.fits"
        if path := next((folder / name for folder in folders for name in names if (folder / name).is_file()), None):
            found[field] = str(path)
    return found


@hookimpl
def trap_settings() -> type[Settings]:
    return AskapSettings


@hookimpl
def trap_telescopes(config: Config) -> Iterator[Telescope]:
    yield Askap(config.of(AskapSettings))

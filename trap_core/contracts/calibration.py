"""The contract of a calibrator, which ties an image to the known sky."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from trap_core import sky
from trap_core.contracts.grid import SkyGrid
from trap_core.contracts.image import Plane
from trap_core.contracts.measurements import Measurements
from trap_core.contracts.telescope import Telescope
from trap_core.sky import Floats
from trap_core.sky.interpolation import bilinear


class Corrections(NamedTuple):
    """How an image differs from the known sky at some places. The arrays have one shape."""

    #: How far east of its true place the image shows a source, in arcseconds.
    east: Floats
    #: How far north, in arcseconds.
    north: Floats
    #: The error that is left on each axis, in arcseconds.
    position_err: Floats
    #: A source's total flux in the image, over its true one.
    flux_scale: Floats
    #: The error that is left in a corrected flux, as a fraction of it.
    flux_scale_err: Floats

    @classmethod
    def constant(
        cls,
        east: float = 0,
        north: float = 0,
        position_err: float = 0,
        flux_scale: float = 1,
        flux_scale_err: float = 0,
    ) -> Self:
        """One node, which holds for a whole image. The defaults correct nothing.

        :param east, north, position_err: in arcseconds, as the fields of those names.
        :param flux_scale, flux_scale_err: a factor and its fractional error, as the fields of those names.
        """
        return cls(*np.array([east, north, position_err, flux_scale, flux_scale_err], float).reshape(-1, 1, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """One image's corrections at any place, with a summary that is NaN where nothing was measured."""

    #: Rows and columns of nodes, evenly spaced from the image's first pixel to its last. Values between are bilinear.
    nodes: Corrections = field(default_factory=Corrections.constant)
    #: For each blind measurement, the corrections as found without it. By default they are read from the nodes.
    own: Corrections | None = None
    #: The factor by which smearing has lowered the peaks of point sources and kept their totals.
    smearing: float = 1.0
    #: The typical flux scale.
    flux_scale: float = math.nan
    #: The fractional scatter of the calibrators' fluxes, beyond their errors.
    flux_scatter: float = math.nan
    #: The typical offset to the east, in arcseconds.
    ra_offset: float = math.nan
    #: The typical offset to the north, in arcseconds.
    decl_offset: float = math.nan
    #: The stored fluxes have the correction applied. The core sets this from ``calibration.correct_flux``.
    flux_corrected: bool = False
    #: Likewise the stored positions.
    position_corrected: bool = False

    def at(self, grid: SkyGrid, ra: Floats, dec: Floats) -> Corrections:
        """The corrections at ``ra`` and ``dec`` (degrees) in the image that has this ``grid``."""
        nodes = np.array(self.nodes)
        if nodes[0].size == 1:
            return Corrections(*np.repeat(nodes[:, 0], len(ra), axis=1))
        x, y = np.nan_to_num(grid.to_pixel(ra, dec))
        per_row, per_column = (np.array(nodes.shape[1:]) - 1) / np.maximum(np.array(grid.shape) - 1, 1)
        return Corrections(*bilinear(nodes, x * per_column, y * per_row))

    def apparent(self, grid: SkyGrid, ra: Floats, dec: Floats) -> tuple[Floats, Floats]:
        """Where the image that has this ``grid`` shows the true positions ``ra`` and ``dec``, all in degrees."""
        if not (self.nodes.east.any() or self.nodes.north.any()):
            return ra, dec
        return sky.shifted(ra, dec, *self.at(grid, ra, dec)[:2])


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownSky:
    """The sources that earlier images have shown, with their corrections applied. One entry for each source."""

    #: ICRS degrees.
    ra: Floats
    #: ICRS degrees.
    dec: Floats
    #: Arcseconds on the sky.
    ra_err: Floats
    #: Arcseconds.
    dec_err: Floats
    #: The weighted mean in the image's band, in Jy/beam; 0 with no points.
    peak_flux: Floats
    #: The weighted mean in the image's band, in Jy; 0 with no points.
    int_flux: Floats
    #: The inverse variance of ``int_flux``, per Jy²; 0 with no points.
    weight: Floats
    #: The number of its points in the image's band.
    n_points: Floats
    #: How many of those are blind detections.
    n_detections: Floats
    #: The RA and declination, in degrees, of the entries of ``calibration.reference`` around the image.
    reference: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
    #: The ``flux_scatter`` of the earlier images of this pointing and band, oldest first.
    earlier_scatters: Sequence[float] = ()


class Calibrator(ABC):
    """Ties each Stokes I image to the known sky, before its sources are associated."""

    #: What the setting ``calibrator`` calls it.
    name: str

    @abstractmethod
    def calibrate(self, plane: Plane, found: Measurements, known: KnownSky, telescope: Telescope | None) -> Calibration:
        """Corrections that are finite everywhere, with a positive flux scale.

        :param plane: the image, which has a beam.
        :param found: its blind measurements, as measured. There may be none.
        :param known: the sources in and around the image. There may be none.
        :param telescope: the plugin that describes the image, if any.
        """

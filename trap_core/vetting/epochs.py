"""The points of a light curve that tell most about a candidate, and the sources around it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from trap_core import sky
from trap_core.vetting.evidence import Evidence

if TYPE_CHECKING:
    from trap_core import Archive

Row = dict[str, Any]
POINT_COLUMNS = (
    "measurement_id image_id time freq band_id kind peak_flux peak_flux_err local_rms flags flux_scale flux_scale_err"
)
#: So many points on either side of a change are read, however long the light curve is.
POINTS_EACH_SIDE = 100


def upper_limit(kind: str, flux: float, error: float, sigma: float = 3) -> float | None:
    """The limit to draw in place of a forced fit that shows nothing; ``None`` for a point to draw as measured.

    :param kind: how the point was measured, as in the exports. A ``blind`` one is never a limit.
    :param flux, error: the measurement, in any one unit.
    :param sigma: a flux within so many errors of zero shows nothing. The limit lies as many above it, or above zero.
    """
    return max(flux, 0) + sigma * error if kind != "blind" and abs(flux) < sigma * error else None


@dataclass(frozen=True)
class Epochs:
    """A candidate's points in its Stokes parameter, each a dict of the light curves' columns, with peak fluxes."""

    #: The points in all bands, by time: up to a hundred on either side of the change. The rest are in its own band.
    points: list[Row]
    #: The last point before the change, if there is one.
    before: Row | None
    #: The point that shows the change best.
    at: Row
    #: The first point after the change, if there is one.
    after: Row | None
    #: The point with the highest flux; in Q, U or V, that furthest from zero.
    brightest: Row
    #: The point with the lowest.
    faintest: Row

    @classmethod
    def of_candidate(cls, candidate: Mapping[str, Any], archive: Archive) -> Self:
        """Read them from an ``archive``, for a ``candidate``, which is a row of its table of candidates."""
        evidence, source = Evidence.of_candidate(candidate), int(candidate["source_id"])
        during = set(evidence.during or [int(candidate["image_id"])])

        def read(*where: tuple[str, str, Any], **query: Any) -> list[Row]:
            known = [("stokes", "=", candidate["stokes"]), ("peak_flux", "!=", None), *where]
            return archive._rows("lightcurves", POINT_COLUMNS, source=source, where=known, **query)

        middle = int(candidate["measurement_id"])
        points = read(("measurement_id", "<", middle), order="-measurement_id", limit=POINTS_EACH_SIDE)
        points += read(("measurement_id", ">=", middle), order="measurement_id", limit=POINTS_EACH_SIDE)
        if missing := during.union(evidence.baseline).difference(point["image_id"] for point in points):
            points += read(("image_id", "in", sorted(missing)[-POINTS_EACH_SIDE:]))
        points.sort(key=lambda point: (point["time"], point["measurement_id"]))

        own = [point for point in points if point["band_id"] == candidate["band_id"]]
        held = [point for point in own if point["image_id"] in during]
        held = held or [point for point in own if point["measurement_id"] == middle]
        compared = [point for point in own if point["image_id"] in evidence.baseline]
        earlier = [point for point in (*own, *compared) if point["time"] < held[0]["time"]]
        size: Callable[[float], float] = abs if candidate["stokes"] in ("Q", "U", "V") else float
        return cls(
            points,
            earlier[-1] if earlier else None,
            max(held, key=lambda point: math.copysign(1, evidence.change or 1) * point["peak_flux"]),
            next((point for point in own if point["time"] > held[-1]["time"]), None),
            max(own, key=lambda point: size(point["peak_flux"])),
            min(own, key=lambda point: size(point["peak_flux"])),
        )


def neighbours(archive: Archive, image_id: int, ra: float, dec: float, arcsec: float, limit: int = 20) -> list[Row]:
    """The brightest sources that one image shows near a position, the brightest first.

    Each is a dict of ``source_id``, ``ra``, ``dec``, ``peak_flux`` in Jy/beam, and ``separation`` in arcseconds.

    :param archive: the dataset.
    :param image_id: the image.
    :param ra, dec: the position, in ICRS degrees.
    :param arcsec: how far from it to look.
    :param limit: the most sources to give.
    """
    radius = arcsec / sky.ARCSEC_PER_DEGREE
    where = [("image_id", "=", image_id), ("dec", ">=", dec - radius), ("dec", "<=", dec + radius)]
    rows = archive._rows("lightcurves", "source_id ra dec peak_flux", where=[*where, ("kind", "=", "blind")])
    apart = sky.separation(ra, dec, [row["ra"] for row in rows], [row["dec"] for row in rows]) * sky.ARCSEC_PER_DEGREE
    near = [row | {"separation": each} for row, each in zip(rows, apart.tolist(), strict=True) if each <= arcsec]
    return sorted(near, key=lambda row: -(row["peak_flux"] or 0))[:limit]

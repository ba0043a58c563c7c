"""Pictures and files that pages link to."""

import io
from datetime import datetime
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, HTTPException, Query
from pydantic import FiniteFloat
from starlette.responses import Response

from trap_core import ConfigError, TrapError
from trap_core.vetting import Stretch, north_up, upper_limit
from trap_web import raster
from trap_web.pages.window import points_around
from trap_web.visit import Visit, Visiting

router = APIRouter(default_response_class=Response)

Ra = Annotated[FiniteFloat, Query(description="ICRS degrees.")]
Dec = Annotated[float, Query(ge=-90, le=90, description="ICRS degrees.")]

_SPARKLINE_POINTS = 60


@router.get("/images/{image_id}/cutout.svg", include_in_schema=False)
def cutout(
    visit: Visiting,
    image_id: int,
    ra: Ra,
    dec: Dec,
    width: Annotated[float | None, Query(gt=0, le=648_000)] = None,
    low: FiniteFloat | None = None,
    high: FiniteFloat | None = None,
) -> Response:
    """Pixels that are gone still give a picture, which says so in the page where they would be."""
    try:
        with raster.one_at_a_time:
            found = north_up(visit.archive, image_id, ra, dec, width)
    except TrapError as error:
        reason = "Off the image" if isinstance(error, ConfigError) else "Pixels are gone"
        return _svg(visit, "cutout", picture=None, reason=reason)
    # The scale starts at −4σ, so its lower end gives the noise.
    stretch = Stretch(-low / 4 if low and low < 0 else found.noise, high or 0)
    return _svg(visit, "cutout", picture=raster.data_url(found.pixels, stretch), beam=raster.beam_of(found))


@router.get("/sources/{source_id}/sparkline.svg", include_in_schema=False)
def sparkline(visit: Visiting, source_id: int, band: int, around: int | None = None, stokes: str = "I") -> Response:
    where = [("band_id", "=", band), ("stokes", "=", stokes)]
    points = points_around(
        visit, source_id, "measurement_id time kind int_flux int_flux_err", where, around, _SPARKLINE_POINTS
    ).points
    if not (points := [point for point in points if point["int_flux"] is not None]):
        return _svg(visit, "sparkline", zero=50, marks=[])
    time = np.array([(datetime.fromisoformat(point["time"]) - datetime.min).total_seconds() for point in points])
    flux, error = (np.array([point[name] or 0 for point in points]) for name in ("int_flux", "int_flux_err"))
    limits = np.array(
        [upper_limit(point["kind"], *each) for point, *each in zip(points, flux, error, strict=True)], float
    )
    is_limit = np.isfinite(limits)
    flux, error = np.where(is_limit, limits, flux), np.where(is_limit, 0, error)
    low, high = min((flux - error).min(), 0), max((flux + error).max(), 0)
    scale = 100 / ((high - low) or 1)
    x = (time - time.min()) / np.ptp(time) * 240 if np.ptp(time) else np.full(len(time), 120)
    blind = [point["kind"] == "blind" for point in points]
    marks = zip(x.round(1), ((high - flux) * scale).round(1), (error * scale).round(1), blind, is_limit, strict=True)
    return _svg(visit, "sparkline", zero=round(high * scale, 1), marks=marks)


@router.get("/images/{image_id}/cutout.fits", summary="Cut-out")
def cutout_fits(
    visit: Visiting,
    image_id: int,
    ra: Ra,
    dec: Dec,
    size: Annotated[int, Query(ge=1, le=2048, description="Pixels.")] = 128,
) -> Response:
    """The pixels about a position as a FITS file, in Jy/beam, with their WCS and beam."""
    from astropy.io import fits

    with raster.one_at_a_time:
        image = visit.archive.cutout(image_id, ra, dec, size)
    plane, beam = image.plane, image.plane.beam
    cards = {
        **plane.grid.to_header(),
        **({"BMAJ": beam.major / 3600, "BMIN": beam.minor / 3600, "BPA": beam.angle} if beam else {}),
        **({"DATE-OBS": f"{plane.time:%Y-%m-%dT%H:%M:%S.%f}"} if plane.time else {}),
        **({"RESTFRQ": plane.freq} if plane.freq else {}),
        "BUNIT": "Jy/beam",
    }
    file = io.BytesIO()
    fits.PrimaryHDU(image.pixels, fits.Header(cards)).writeto(file)
    return download(file.getvalue(), "application/fits", f"image-{image_id}-cutout.fits")


@router.get("/sources/{source_id}/lightcurve.{ending}", summary="Light curve as a picture")
def light_curve(visit: Visiting, source_id: int, ending: Literal["png", "pdf"], stokes: str = "I") -> Response:
    """The whole light curve, as `trap-pipeline plot lightcurve` draws it."""
    return _figure(visit, "light_curve", source_id, stokes, f"source-{source_id}", ending)


@router.get("/sources/{source_id}/cutouts.{ending}", summary="Cut-outs as a picture")
def cutouts(visit: Visiting, source_id: int, ending: Literal["png", "pdf"], stokes: str = "I") -> Response:
    """The source in each image, as `trap-pipeline plot cutouts` draws it."""
    return _figure(visit, "cutouts", source_id, stokes, f"source-{source_id}-cutouts", ending)


def _figure(visit: Visit, picture: str, source_id: int, stokes: str, name: str, ending: str) -> Response:
    from matplotlib import rc_context

    from trap_core import plots

    file = io.BytesIO()
    with raster.one_at_a_time, rc_context({"pdf.fonttype": 42}):
        try:
            getattr(plots, picture)(visit.archive, source_id, stokes).savefig(file, format=ending, dpi=200)
        except ConfigError as error:
            raise HTTPException(404, str(error)) from None
    return download(file.getvalue(), "image/png" if ending == "png" else "application/pdf", f"{name}.{ending}")


def download(content: bytes, media_type: str, name: str) -> Response:
    return Response(content, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=media_type)


def _svg(visit: Visit, template: str, **values: object) -> Response:
    return Response(visit.render(f"pictures/{template}", **values).body, media_type="image/svg+xml")

"""One image: its pixels with its measurements drawn on them, and its quality results."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query
from pydantic import FiniteFloat
from starlette.responses import RedirectResponse, Response

from trap_core import TrapError
from trap_core.contracts import Image
from trap_core.vetting import Stretch
from trap_web import raster
from trap_web.labels import Label, placed
from trap_web.templating import Row
from trap_web.visit import Page, PageNumber, Points, Visit, Visiting

router = APIRouter()

_PREVIEW_PIXELS = 1024
_FIRST_ZOOM_PIXELS = 128
_CLOSEST_ZOOM_PIXELS = 16
_PAGE_SIZE = 25
_BEST_FIRST = "-significance"
_COLUMNS = "source_id kind ra dec peak_flux peak_flux_err int_flux int_flux_err significance flags"

Fraction = Annotated[float | None, Query(ge=0, le=1)]


@dataclass(frozen=True)
class View:
    """What is drawn, in pixels from the top left corner."""

    picture: str
    columns: int
    rows: int
    stretch: Stretch
    #: Arcseconds.
    width: float
    beam: raster.Ellipse | None
    #: Unit vectors towards the east and the north.
    compass: list[list[float]]
    marks: list[Row]
    more_marks: bool

    @property
    def radius(self) -> float:
        """Of the ring about a measurement."""
        return round(max(2.2 * self.beam.major if self.beam else 0, 0.013 * max(self.columns, self.rows)), 2)


@router.get("/images/{image_id}")
def image(
    visit: Visiting,
    image_id: int,
    source: int | None = None,
    ra: FiniteFloat | None = None,
    dec: Annotated[float | None, Query(ge=-90, le=90)] = None,
    size: Annotated[int, Query(ge=_CLOSEST_ZOOM_PIXELS, le=_PREVIEW_PIXELS)] = _FIRST_ZOOM_PIXELS,
    x: Fraction = None,
    y: Fraction = None,
    points: Points = 300,
    sort: str = _BEST_FIRST,
    page: PageNumber = 1,
) -> Response:
    """``source``, or ``ra`` and ``dec``, zoom in. ``x`` and ``y`` are a click on the present view."""
    own = [("image_id", "=", image_id)]
    if not (found := visit.rows("images", where=own) if abs(image_id) < 2**31 else []):
        raise HTTPException(404, f"The dataset has no image {image_id}.")
    if source is not None and ra is None:
        for row in visit.rows("sources", "ra dec", source=source, limit=1):
            ra, dec = row["ra"], row["dec"]
    centre = None if ra is None or dec is None else {"ra": ra, "dec": dec}
    pixels, trouble = _read(visit, image_id, centre, size)
    if pixels and x is not None and y is not None:
        return RedirectResponse(_zoomed(visit, pixels, x, y, size // 2 if centre else size), 303)
    where = [*own, *(_box_around(pixels) if pixels and centre else [])]
    marked = visit.page("lightcurves", _COLUMNS, 1, max(points, _PAGE_SIZE), _BEST_FIRST, where=where)
    view = pixels and _view(pixels, marked)
    if (sort, page) == (_BEST_FIRST, 1):
        table = Page(marked.rows[:_PAGE_SIZE], 1, _PAGE_SIZE, marked.more or len(marked.rows) > _PAGE_SIZE, sort)
    else:
        table = visit.page("lightcurves", _COLUMNS, page, _PAGE_SIZE, sort, where=where)
    kinds = visit.kinds([row["source_id"] for row in table.rows + (view.marks if view else [])])
    return visit.render(
        "image",
        image=found[0],
        view=view,
        trouble=trouble,
        centre=centre,
        size=size,
        chosen=source,
        page=table,
        kinds=kinds,
        labels=view and _labels(view, {*kinds, source}),
        where=where,
        quality=visit.rows("quality", where=own),
        near={step: other for step in (-1, 1) if (other := _neighbouring(visit, found[0], step, source, centre))},
    )


def _neighbouring(
    visit: Visit, image: Row, step: int, source: int | None, centre: dict[str, float] | None
) -> int | None:
    """The previous or the next image: of a source's light curve, of the sky in view, or else of the dataset."""
    sign, order = (">", "") if step > 0 else ("<", "-")
    query: dict[str, Any] = {"columns": "image_id", "limit": 1}
    beyond = [[("image_id", sign, image["image_id"])]]
    if source is None and centre is None:
        query |= {"table": "images", "order": f"{order}image_id"}
    else:
        query |= {"order": [f"{order}time", f"{order}image_id"]}
        if source is not None:
            query |= {"table": "lightcurves", "source": source}
        elif centre:
            query |= {"table": "images", "cone": (centre["ra"], centre["dec"], 0)}
        beyond = [[*beyond[0], ("time", "=", image["time"])], [("time", sign, image["time"])]]
        beyond = [[*where, ("stokes", "=", image["stokes"])] for where in beyond]
    return next((row["image_id"] for where in beyond for row in visit.rows(where=where, **query)), None)


def _labels(view: View, sources: set[int | None]) -> list[Label]:
    unit = max(view.columns, view.rows) / 100
    wanted = [
        Label(str(mark["source_id"]), mark["x"], mark["y"]) for mark in view.marks if mark["source_id"] in sources
    ]
    return list(filter(None, placed(wanted, (view.columns, view.rows), 2.8 * unit, view.radius)))


def _read(visit: Visit, image_id: int, centre: dict[str, float] | None, size: int) -> tuple[Image | None, str | None]:
    """The pixels, or why there are none."""
    try:
        with raster.one_at_a_time:
            if centre:
                return visit.archive.cutout(image_id, centre["ra"], centre["dec"], size), None
            return visit.archive.pixels(image_id, _PREVIEW_PIXELS), None
    except TrapError as error:
        return None, str(error)


def _zoomed(visit: Visit, pixels: Image, x: float, y: float, size: int) -> str:
    rows, columns = pixels.pixels.shape
    ra, dec = map(float, pixels.plane.grid.to_sky(x * columns - 0.5, (1 - y) * rows - 0.5))
    if math.isnan(ra):
        return visit.here(x=None, y=None)
    return visit.here(x=None, y=None, ra=round(ra, 8), dec=round(dec, 8), size=max(size, _CLOSEST_ZOOM_PIXELS))


def _box_around(part: Image) -> list[tuple[str, str, Any]]:
    if not math.isfinite(radius := part.plane.grid.radius):
        return []
    ra, dec = part.plane.grid.centre
    reach = radius / math.cos(math.radians(min(abs(dec) + radius, 90)))
    box = [("dec", ">=", dec - radius), ("dec", "<=", dec + radius)]
    return [*box, ("ra", ">=", ra - reach), ("ra", "<=", ra + reach)] if reach < ra < 360 - reach else box


def _view(pixels: Image, measured: Page) -> View:
    grid, beam, (rows, columns) = pixels.plane.grid, pixels.plane.beam, pixels.pixels.shape
    x, y = grid.to_pixel(*(np.array([row[name] for row in measured.rows], float) for name in ("ra", "dec")))
    places = zip(
        measured.rows, (x + 0.5).round(2).tolist(), (rows - 0.5 - y).round(2).tolist(), grid.holds(x, y), strict=True
    )
    middle = (columns - 1) / 2, (rows - 1) / 2
    to_sky, compass = grid.jacobian(*middle), []
    if np.isfinite(to_sky).all():
        compass = [(step * (1, -1) / np.hypot(*step)).round(3).tolist() for step in np.linalg.inv(to_sky).T]
    stretch = raster.stretch_of(pixels)
    return View(
        raster.data_url(pixels.pixels, stretch),
        columns,
        rows,
        stretch,
        float(np.nan_to_num(np.hypot(*to_sky[:, 0]))) * columns,
        raster.Ellipse.of(beam.pixel_covariance(grid, *middle)) if beam else None,
        compass,
        [row | {"x": left, "y": top} for row, left, top, inside in places if inside],
        measured.more,
    )

"""The lists of sources and images, and the search."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from starlette.responses import RedirectResponse, Response

from trap_web.templating import as_rows
from trap_web.visit import PageNumber, Visiting

router = APIRouter()

SOURCE_COLUMNS = "source_id name ra dec band_id freq stokes n_points n_detections weighted_int_flux v eta"
_IMAGE_COLUMNS = "image_id url time freq stokes ra dec beam_major beam_minor rms n_detections status reason"
_PAGE_SIZE = 50


@router.get("/sources")
def sources(visit: Visiting, band: int | None = None, sort: str = "source_id", page: PageNumber = 1) -> Response:
    found = visit.page("sources", SOURCE_COLUMNS, page, _PAGE_SIZE, sort, where=_equal(band_id=band))
    kinds = visit.kinds([row["source_id"] for row in found.rows])
    return visit.render("sources", page=found, kinds=kinds, band=band, bands=visit.bands())


@router.get("/images")
def images(
    visit: Visiting,
    status: Literal["processed", "rejected", "withdrawn", "unreadable"] | None = None,
    band: int | None = None,
    sort: str = "image_id",
    page: PageNumber = 1,
) -> Response:
    if status == "unreadable":
        found = visit.page("unreadable", "", page, _PAGE_SIZE)
    else:
        found = visit.page("images", _IMAGE_COLUMNS, page, _PAGE_SIZE, sort, where=_equal(status=status, band_id=band))
    return visit.render("images", page=found, status=status, band=band, bands=visit.bands())


@router.get("/search")
def search(
    visit: Visiting,
    q: Annotated[str, Query(max_length=200)] = "",
    radius: Annotated[float | None, Query(ge=0, le=648_000)] = None,
) -> Response:
    """``radius`` is in arcseconds, as the page's form has it."""
    found = visit.archive.search(q, radius=None if radius is None else radius / 3600, limit=_PAGE_SIZE + 1)
    rows, cone = as_rows(found), found.meta.get("cone")
    if len(rows) == 1 and not cone:
        return RedirectResponse(visit.url(f"sources/{rows[0]['source_id']}"), 303)
    kinds = visit.kinds(ids := [row["source_id"] for row in rows])
    where = [("source_id", "in", ids), ("stokes", "=", "I")]
    curves = visit.rows("sources", "source_id freq weighted_peak_flux", where=where, order="n_points")
    # Each source's longest light curve comes last, and so stays.
    return visit.render(
        "search",
        curves={curve["source_id"]: curve for curve in curves},
        q=q,
        rows=rows[:_PAGE_SIZE],
        more=len(rows) > _PAGE_SIZE,
        cone=cone,
        kinds=kinds,
    )


def _equal(**values: object) -> list[tuple[str, str, object]]:
    return [(name, "=", value) for name, value in values.items() if value is not None]

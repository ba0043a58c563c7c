"""The η–V plane, and the sources beyond two cuts that the visitor moves."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from starlette.responses import Response

from trap_web import charts
from trap_web.pages.tables import SOURCE_COLUMNS
from trap_web.visit import PageNumber, Points, Visiting

router = APIRouter()

_UNPLACED = 20
Cut = Annotated[float | None, Query(ge=0, allow_inf_nan=False)]


@router.get("/variability")
def plane(
    visit: Visiting,
    eta: Cut = None,
    v: Cut = None,
    band: int | None = None,
    points: Points = 300,
    sort: str = "-eta",
    page: PageNumber = 1,
) -> Response:
    run = visit.latest_run()
    cuts = run["config"]["transients"] if run else {"min_eta": 0, "min_v": 0}
    eta, v = cuts["min_eta"] if eta is None else eta, cuts["min_v"] if v is None else v
    where: list[tuple[str, str, Any]] = [("stokes", "=", "I"), *([] if band is None else [("band_id", "=", band)])]
    # The coarse key has an index, and gives every outlier and then a sample of the steady sources.
    drawable = [*where, ("eta_octave", "!=", None), ("v", ">", 0)]
    drawn = visit.page("sources", "source_id eta v", 1, points, "-eta_octave", where=drawable)
    beyond = visit.page("sources", SOURCE_COLUMNS, page, 25, sort, where=[*where, ("eta", ">=", eta), ("v", ">=", v)])
    # A candidate whose mean flux is not positive has no V, and so no place on the plane.
    unplaced = visit.rows("candidates", "source_id", where=[*where, ("v", "=", None)], limit=_UNPLACED)
    kinds = visit.kinds([row["source_id"] for row in drawn.rows + beyond.rows])
    chart = charts.plane(visit, drawn.rows, kinds, eta, v) if drawn.rows else None
    return visit.render(
        "plane",
        unplaced=list(dict.fromkeys(row["source_id"] for row in unplaced)),
        chart=chart,
        drawn=drawn,
        page=beyond,
        kinds=kinds,
        eta=eta,
        v=v,
        band=band,
        bands=visit.bands(),
    )

"""A dataset at a glance."""

import json

from fastapi import APIRouter
from starlette.responses import Response

from trap_web import charts, display
from trap_web.pages.candidates import summarised
from trap_web.visit import MAX_ROWS, Points, Visiting, best_of_each

router = APIRouter()

_LISTED = 6
_DATASETS = 200


@router.get("/")
def overview(visit: Visiting, points: Points = 200) -> Response:
    summary, run = visit.archive.summary(), visit.latest_run()
    images = visit.page("images", "image_id time band_id stokes rms status", 1, points, "-time")
    measured = [image for image in images.rows if image["rms"] is not None]
    fields = visit.page("fields", "ra dec radius", 1, points // 2, "-field_id")
    on_sky = [field for field in fields.rows if field["radius"] is not None]
    # A transient soon counts as a variable too, and is shown once.
    latest = visit.rows("candidates", order=["-measurement_id", "kind"], limit=2 * _LISTED)
    transients = {row["source_id"] for row in latest if row["kind"] != "variable"}
    newest = [row for row in latest if row["kind"] != "variable" or row["source_id"] not in transients][:_LISTED]
    mapped = visit.page("candidates", "source_id kind flags ra dec", 1, min(5 * points, MAX_ROWS))
    rejected = [("status", "=", "rejected")]
    return visit.render(
        "overview",
        summary=summary,
        datasets={name: name for name in visit.archive.datasets()[:_DATASETS]},
        run=run,
        settings=[
            (name, json.dumps(value, ensure_ascii=False))
            for name, value in display.settings(run["config"] if run else {})
        ],
        newest=summarised(visit, newest),
        mapped=mapped,
        images=images,
        fields=fields,
        noise=charts.noise(visit, measured, visit.bands()) if measured else None,
        coverage=charts.coverage(visit, on_sky, best_of_each(mapped.rows)) if on_sky else None,
        rejected=visit.rows("images", "image_id url reason", where=rejected, order="-image_id", limit=_LISTED),
        unreadable=visit.rows("unreadable", order="-unreadable_id", limit=_LISTED),
    )

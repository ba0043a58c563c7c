"""One source: its light curve, its cut-outs, and what the pipeline made of it."""

import json
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from starlette.responses import Response

from trap_core.vetting import Evidence, Stretch, alert_reasons, neighbours
from trap_web import charts
from trap_web.pages.candidates import Chosen
from trap_web.pages.window import points_around
from trap_web.templating import Row
from trap_web.visit import PageNumber, Points, Visit, Visiting

router = APIRouter()

_POINT_COLUMNS = (
    "measurement_id image_id time band_id kind int_flux int_flux_err peak_flux local_rms significance flags v eta "
    "flux_scale flux_scale_err"
)
_STRIP = 20
_STRIP_WIDTH_BEAMS = 20
_NEIGHBOURS, _NEIGHBOUR_BEAMS = 5, 60
_ALERTS = 20
_CURVES = 200


@dataclass(frozen=True)
class Strip:
    """Some epochs, with the one width (arcseconds) and colour scale at which all are cut out."""

    points: Sequence[Row]
    start: int
    width: float
    stretch: Stretch


@router.get("/sources/{source_id}")
def source(
    visit: Visiting,
    source_id: int,
    choice: Chosen,
    rank: PageNumber | None = None,
    stokes: str | None = None,
    around: int | None = None,
    points: Points = 200,
    strip: Annotated[int | None, Query(ge=0)] = None,
) -> Response:
    if not (curves := visit.rows("sources", source=source_id, limit=_CURVES)):
        raise HTTPException(404, f"The dataset has no source {source_id}.")
    candidates: list[Row] = [
        row | {"evidence": Evidence.of_candidate(row, visit.archive)}
        for row in visit.rows("candidates", source=source_id)
    ]
    all_stokes = list(dict.fromkeys(curve["stokes"] for curve in curves if curve["stokes"]))
    stokes = stokes if stokes in all_stokes else "I" if "I" in all_stokes else next(iter(all_stokes), None)
    # A transient is shown as it appeared, and any other source as it is now.
    if around is None:
        around = next((row["measurement_id"] for row in candidates if row["kind"] != "variable"), None)
    window = points_around(visit, source_id, _POINT_COLUMNS, [("stokes", "=", stokes)], around, points)
    bands, shown = visit.bands(), window.points
    in_time = sorted(shown, key=lambda point: point["time"])
    return visit.render(
        "source",
        source=curves[0],
        curves=[curve for curve in curves if curve["band_id"]],
        candidates=candidates,
        reasons=alert_reasons(visit.archive, source_id),
        verdicts=visit.rows("verdicts", source=source_id, where=[("undone", "=", None)], order="-verdict_number"),
        near=_neighbours(visit, curves[0], shown),
        alerts=_alerts(visit, source_id),
        steps=rank and choice.steps(visit, rank),
        rank=rank,
        choice=choice,
        stokes=stokes,
        all_stokes=all_stokes,
        bands=bands,
        window=window,
        strip=shown and _strip(visit, in_time, around, strip),
        strip_size=_STRIP,
        light_curve=shown and charts.light_curve(visit, shown, bands, with_limits=stokes not in ("Q", "U", "V")),
        history=[charts.history(shown, bands, name) for name in ("v", "eta") if any(point[name] for point in shown)],
    )


def _strip(visit: Visit, points: Sequence[Row], around: int | None, start: int | None) -> Strip:
    """The scale comes from all the points, so that it holds as the visitor pages through them."""
    if start is None:
        middle = next((n for n, point in enumerate(points) if point["measurement_id"] == around), len(points))
        start = max(min(middle - _STRIP // 3, len(points) - _STRIP), 0)
    start = min(start, len(points) - 1)
    shown = points[start : start + _STRIP]
    beams = visit.rows("images", "beam_major", where=[("image_id", "in", [point["image_id"] for point in shown])])
    rms = statistics.median([point["local_rms"] for point in points if point["local_rms"]] or [1])
    peaks = [point["peak_flux"] or 0 for point in points]
    width = _STRIP_WIDTH_BEAMS * statistics.median(image["beam_major"] for image in beams)
    return Strip(shown, start, round(width, 6), Stretch(float(f"{rms:.3g}"), float(f"{max(peaks):.3g}")))


def _neighbours(visit: Visit, source: Row, points: Sequence[Row]) -> list[Row]:
    """The brightest ones, in the image in which the source itself is brightest."""
    if not points:
        return []
    image_id = max(points, key=lambda point: point["peak_flux"] or 0)["image_id"]
    reach = _NEIGHBOUR_BEAMS * visit.archive.image_context(image_id).beam.major
    near = neighbours(visit.archive, image_id, source["ra"], source["dec"], reach, _NEIGHBOURS + 1)
    return [row for row in near if row["source_id"] != source["source_id"]][:_NEIGHBOURS]


def _alerts(visit: Visit, source_id: int) -> list[Row]:
    alerts = visit.rows("alerts", source=source_id, order="-alert_number", limit=_ALERTS)
    deliveries = visit.rows("deliveries", where=[("alert_number", "in", [alert["alert_number"] for alert in alerts])])
    return [
        json.loads(alert["payload"])
        | {"deliveries": [each for each in deliveries if each["alert_number"] == alert["alert_number"]]}
        for alert in alerts
    ]

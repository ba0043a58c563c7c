"""Charts as Plotly figures in plain JSON. A point's ``customdata`` is the link that a click on it follows."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from html import escape
from typing import Any, TypeVar

import numpy as np

from trap_core import sky
from trap_core.vetting import upper_limit
from trap_web import display
from trap_web.labels import Label, placed
from trap_web.templating import Row
from trap_web.visit import Visit

Figure = dict[str, Any]
Key = TypeVar("Key", bound=Hashable)

_CANDIDATES = {
    "likely": {"color": "#d55e00", "symbol": "diamond", "size": 13},
    "variable": {"color": "#0072b2", "symbol": "circle", "size": 11},
    "marginal": {"color": "#e69f00", "symbol": "diamond", "size": 10},
    "flagged": {"color": "#9467bd", "symbol": "square", "size": 9},
}
_LABELLED = 20
_SYMBOLS = {"blind": "circle", "forced": "circle-open", "monitor": "diamond-open", "backfill": "square-open"}
_LIMIT = "3σ upper limit"
_SYMBOLS[_LIMIT] = "triangle-down-open"
_TIME = {"title": {"text": "Time (UTC)"}, "type": "date"}


def light_curve(visit: Visit, points: Sequence[Row], bands: Mapping[int, str], with_limits: bool) -> Figure:
    scale, unit = display.flux_unit(max(abs(point["int_flux"] or 0) for point in points))
    drawn = [_as_drawn(point, with_limits) for point in points if point["int_flux"] is not None]
    traces, size = [], 8 if len(points) < 100 else 5
    for (band_id, kind), own in _grouped(drawn, lambda point: (point["band_id"], point["kind"])):
        colour, name = _colour(bands, band_id), f"{bands.get(band_id)}, {kind}"
        marks = _markers(own, "time", _scaled(own, "drawn", scale), name) | {"legendgroup": f"{band_id} {kind}"}
        trace = marks | {
            "marker": {"color": colour, "symbol": _SYMBOLS.get(kind, "circle-open"), "size": size},
            "customdata": _links(visit, "images", own, "image_id", source=visit.request.path_params["source_id"]),
            "text": [f"{point['how']}: {display.flux(point['int_flux'], point['int_flux_err'])}" for point in own],
            "hovertemplate": "%{x}<br>%{text}",
        }
        if kind != _LIMIT:
            bars = {"array": _scaled(own, "int_flux_err", scale), "color": colour, "thickness": 1, "width": 0}
            pale = bars | {"array": _scaled(own, "total_err", scale), "thickness": size * 0.7}
            traces.append(
                marks | {"mode": "none", "error_y": pale, "opacity": 0.3, "showlegend": False, "hoverinfo": "skip"}
            )
            trace["error_y"] = bars
        traces.append(trace)
    flux = {"title": {"text": f"Flux density ({unit})"}, "rangemode": "tozero", "zeroline": True}
    return {"data": traces, "layout": {"xaxis": _TIME, "yaxis": flux}}


def _as_drawn(point: Row, with_limits: bool) -> Row:
    flux, error, kind = point["int_flux"], point["int_flux_err"] or 0, point["kind"]
    if with_limits and (limit := upper_limit(kind, flux, error)) is not None:
        return point | {"drawn": limit, "kind": _LIMIT, "how": kind}
    return point | {"drawn": flux, "how": kind, "total_err": math.hypot(error, (point["flux_scale_err"] or 0) * flux)}


def history(points: Sequence[Row], bands: Mapping[int, str], metric: str) -> Figure:
    """A metric as it stood after each point."""
    traces = [
        _markers(own, "time", _scaled(own, metric), str(bands.get(band_id)))
        | {"mode": "lines+markers", "marker": {"color": _colour(bands, band_id), "size": 5}, "line": {"width": 1.2}}
        for band_id, own in _grouped(points, lambda point: point["band_id"])
    ]
    axis: dict[str, Any] = {"title": {"text": "V"}, "rangemode": "tozero"}
    if metric == "eta":
        axis = _log_axis("η", [1, 10, *(point["eta"] or 1 for point in points)])
    return {"data": traces, "layout": {"xaxis": _TIME, "yaxis": axis, "showlegend": len(traces) > 1}}


def noise(visit: Visit, images: Sequence[Row], bands: Mapping[int, str]) -> Figure:
    """The images that were used set the axis. A rejected one above it is drawn at its top."""
    used = [image["rms"] for image in images if image["status"] == "processed"] or [image["rms"] for image in images]
    scale, unit = display.flux_unit(float(np.median(used)))
    top = 1.25 * max(used)
    shown = [image | {"drawn": min(image["rms"], top), "is_above": image["rms"] > top} for image in images]
    traces = []
    for (status, is_above, band_id, stokes), own in _grouped(
        shown, lambda row: (row["status"], row["is_above"], row["band_id"] or 0, row["stokes"])
    ):
        name = [bands.get(band_id), stokes != "I" and f"Stokes {stokes}", status != "processed" and status]
        name += [is_above and "off the scale"]
        symbol = "x" if status != "processed" else "circle" if stokes == "I" else "circle-open"
        traces.append(
            _markers(own, "time", _scaled(own, "drawn", scale), ", ".join(map(str, filter(None, name))))
            | {
                "marker": {
                    "color": _colour(bands, band_id),
                    "symbol": "triangle-up" if is_above else symbol,
                    "size": 7,
                },
                "customdata": _links(visit, "images", own, "image_id"),
                "text": [display.flux(image["rms"]) for image in own],
                "hovertemplate": "%{x}<br>%{text}/beam",
            }
        )
    title, values = f"rms ({unit}/beam)", [image["drawn"] * scale for image in shown]
    # Bands of very different depth would flatten each other.
    spread = 0 < 20 * min(used) < max(used)
    rms = _log_axis(title, values) if spread else {"title": {"text": title}, "rangemode": "tozero"}
    return {"data": traces, "layout": {"xaxis": _TIME, "yaxis": rms}}


def plane(visit: Visit, curves: Sequence[Row], kinds: Mapping[int, str], eta: float, v: float) -> Figure:
    traces = [
        _markers(own, "eta", _scaled(own, "v"), kind or "other sources")
        | {
            "marker": _CANDIDATES.get(kind, {"color": "#7b8794", "size": 6, "opacity": 0.75}),
            "text": [row["source_id"] for row in own],
            "customdata": _links(visit, "sources", own, "source_id"),
            "hovertemplate": "Source %{text}<br>η %{x:.3g}, V %{y:.3g}",
        }
        for kind, own in _grouped(curves, lambda row: kinds.get(row["source_id"], ""))
    ]
    line = {"type": "line", "line": {"color": "#52606d", "width": 2, "dash": "dash"}}
    layout: dict[str, Any] = {
        "xaxis": _log_axis("η (reduced χ²)", [0.5, 20, eta, *(row["eta"] for row in curves)]),
        "yaxis": _log_axis("V (scatter / mean)", [0.05, 1, v, *(row["v"] for row in curves)]),
        "shapes": [
            line | {"x0": eta, "x1": eta, "y0": 0, "y1": 1, "yref": "paper"},
            line | {"y0": v, "y1": v, "x0": 0, "x1": 1, "xref": "paper"},
        ],
    }
    layout["annotations"] = _plane_labels([row for row in curves if row["source_id"] in kinds][:_LABELLED], layout)
    return {"data": traces, "layout": layout, "config": {"edits": {"shapePosition": True}}}


def _plane_labels(curves: Sequence[Row], layout: Mapping[str, Any]) -> list[dict[str, Any]]:
    """They are placed for a chart of the usual size, in pixels."""
    (left, right), (bottom, top), frame = layout["xaxis"]["range"], layout["yaxis"]["range"], (1000, 400)
    places = [(math.log10(row["eta"]), math.log10(row["v"])) for row in curves]
    wanted = [
        Label(str(row["source_id"]), (x - left) / (right - left) * frame[0], (top - y) / (top - bottom) * frame[1])
        for row, (x, y) in zip(curves, places, strict=True)
    ]
    return [
        {"text": label.text, "x": x, "y": y, "xshift": label.x - mark.x, "yshift": mark.y - label.y, "showarrow": False}
        for mark, label, (x, y) in zip(wanted, placed(wanted, frame, 12, 7), places, strict=True)
        if label
    ]


def coverage(visit: Visit, fields: Sequence[Row], candidates: Sequence[Row]) -> Figure:
    """RA runs from −180° where the fields lie about RA 0."""
    ra, dec, radius = (np.array([field[name] for field in fields]) for name in ("ra", "dec", "radius"))
    start = -180 if np.cos(np.radians(ra)).mean() > 0.5 and (np.ptp(ra) > 180 or ra.min() < 180) else 0
    x, y = _outlines((ra - start) % 360 + start, dec, radius, start)
    style = {"fill": "toself", "fillcolor": "rgba(0,114,178,0.10)", "line": {"color": "#0072b2", "width": 1}}
    traces = [{"x": x, "y": y, "mode": "lines", "name": "pointings", "hoverinfo": "skip", **style}]
    for kind, own in _grouped(candidates, lambda row: row["kind"]):
        traces.append(
            _markers(own, "ra", [row["dec"] for row in own], kind)
            | {
                "x": [(row["ra"] - start) % 360 + start for row in own],
                "marker": _CANDIDATES[kind],
                "text": [row["source_id"] for row in own],
                "customdata": _links(visit, "sources", own, "source_id"),
                "hovertemplate": "Source %{text}",
            }
        )
    yaxis: dict[str, Any] = {"title": {"text": "Dec (deg)"}}
    if np.ptp(dec) + 2 * radius.max() < 40 and (np.abs(dec) + radius).max() < 85:
        yaxis |= {"scaleanchor": "x", "scaleratio": float(1 / np.cos(np.radians(dec.mean())))}
    return {
        "data": traces,
        "layout": {"xaxis": {"title": {"text": "RA (deg)"}, "autorange": "reversed"}, "yaxis": yaxis},
    }


def _outlines(ra: Any, dec: Any, radius: Any, start: float) -> tuple[list[float | None], list[float | None]]:
    """Circles on the sky as polygons, parted by gaps. One that holds a pole is closed along the chart's edge."""
    bearing = np.linspace(0, 2 * np.pi, 61 if len(ra) < 10 else 17)
    reach = np.radians(radius)[:, None, None]
    east, north = sky.to_vectors(ra + 90, 0)[:, None], sky.to_vectors(ra, dec + 90)[:, None]
    rim = np.sin(bearing)[:, None] * east + np.cos(bearing)[:, None] * north
    rim_ra, rim_dec = sky.from_vectors(np.cos(reach) * sky.to_vectors(ra, dec)[:, None] + np.sin(reach) * rim)
    unwrapped = (rim_ra - ra[:, None] + 180) % 360 - 180 + ra[:, None]
    xs: list[float | None] = []
    ys: list[float | None] = []
    for n, (x, y) in enumerate(zip(unwrapped.round(5).tolist(), rim_dec.round(5).tolist(), strict=True)):
        if abs(dec[n]) + radius[n] >= 90:
            x, y = map(
                list, zip(*sorted(zip(((each - start) % 360 + start for each in x), y, strict=True)), strict=True)
            )
            pole = 90 if dec[n] > 0 else -90
            x, y = [start, start, *x, start + 360, start + 360], [pole, y[0], *y, y[-1], pole]
        xs += [*x, None]
        ys += [*y, None]
    return xs, ys


def _markers(rows: Sequence[Row], x: str, y: Sequence[float | None], name: str) -> dict[str, Any]:
    # Plotly reads tags in a name, and a band's name is the user's text.
    return {"mode": "markers", "x": [row[x] for row in rows], "y": y, "name": escape(name, quote=False)}


def _log_axis(title: str, holding: Sequence[float]) -> dict[str, Any]:
    decades = np.log10([value for value in holding if value > 0])
    span = [float(decades.min()) - 0.2, float(decades.max()) + 0.2]
    return {"title": {"text": title}, "type": "log", "range": span, "dtick": 1, "exponentformat": "none"}


def _links(visit: Visit, folder: str, rows: Sequence[Row], key: str, **params: Any) -> list[str]:
    before, _, after = visit.url(f"{folder}/#", **params).partition("#")
    return [f"{before}{row[key]}{after}" for row in rows]


def _scaled(rows: Sequence[Row], name: str, scale: float = 1) -> list[float | None]:
    return [None if row[name] is None else row[name] * scale for row in rows]


def _colour(bands: Mapping[int, str], band_id: int) -> str:
    colours = display.BAND_COLOURS
    return colours[list(bands).index(band_id) % len(colours)] if band_id in bands else "#7b8794"


def _grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> list[tuple[Key, list[Row]]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return sorted(groups.items(), key=lambda group: group[0])  # type: ignore[arg-type, return-value]

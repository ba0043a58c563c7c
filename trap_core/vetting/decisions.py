"""Why a source has raised an alert, or has not."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from trap_core import display, sky
from trap_core.vetting.coverage import covering
from trap_core.vetting.epochs import POINT_COLUMNS, POINTS_EACH_SIDE, Row
from trap_core.vetting.evidence import Evidence

if TYPE_CHECKING:
    from trap_core import Archive

_ALERTS = 5
_EARLIER_IMAGES = 10
#: The archive does not keep the threshold of a step in which a source was passed over. It is never far from this.
_USUAL_THRESHOLD = 5


def alert_reasons(archive: Archive, source: int) -> list[str]:
    """Sentences that say which alerts a source has raised and what became of them, or why it has raised none.

    For a source that is no candidate, the archive keeps no decision, so the reason is read from its light curve.

    :param archive: the dataset.
    :param source: the ``source_id``.
    """
    candidates = archive._rows("candidates", source=source)
    if told := list(alerts_of(archive, source)):
        return told if candidates else [*told, "It is no longer a candidate."]
    runs = archive._rows("runs", "config", order="-run_id", limit=1)
    config = json.loads(runs[0]["config"]) if runs else {}
    if candidates:
        return [_silent_candidate(archive, candidates, config.get("alerts", {}))]
    return ["No alert: no rule has nominated it.", *_steady(archive, source, config.get("transients", {}))]


def alerts_of(archive: Archive, source: int) -> Iterator[str]:
    for row in archive._rows("alerts", source=source, order="-alert_number", limit=_ALERTS)[::-1]:
        alert = json.loads(row["payload"])
        deliveries = archive._rows("deliveries", where=[("alert_number", "=", row["alert_number"])])
        fate = ", ".join(f"{each['sink']}: {each['status']}" for each in deliveries) or "no sink took it"
        if alert.get("retraction"):
            yield f"Alert {alert['previous_id']} was retracted ({fate})."
        else:
            yield f"It raised alert {row['alert_id']} for the image of {display.time(alert['time'])} ({fate})."


def _silent_candidate(archive: Archive, candidates: Sequence[Row], settings: dict[str, Any]) -> str:
    kinds = settings.get("kinds", ())
    if not (wanted := [each for each in candidates if each["kind"] in kinds]):
        own = " or ".join(each["kind"] for each in candidates)
        return f"No alert: a {own} candidate raises none, since alerts.kinds is {', '.join(kinds) or 'empty'}."
    if all(each["flags"] for each in wanted) and not settings.get("flagged"):
        flags = [doubt.name for doubt in Evidence.of_candidate(wanted[0]).doubts if doubt.is_flag]
        return f"No alert: it is flagged {', '.join(flags)}; a flagged candidate raises none."
    best = wanted[0]
    (image,) = archive._rows("images", "beam_major", where=[("image_id", "=", best["image_id"])])
    # A change may lie some beams from the source to which it was given.
    reach = 3 * settings.get("same_event_beams", 0) * image["beam_major"] / sky.ARCSEC_PER_DEGREE
    near = [each["source_id"] for each in archive._rows("sources", "source_id", cone=(best["ra"], best["dec"], reach))]
    for other in archive._rows("alerts", "source_id", where=[("source_id", "in", near)], limit=1):
        return (
            f"No alert of its own: source {other['source_id']} beside it has raised one, and an event raises only one."
        )
    return (
        "No alert: it qualified where none is raised, as in `monitor add`, in a rebuild without --alert, "
        "or under other settings of [alerts]."
    )


def _steady(archive: Archive, source: int, settings: dict[str, Any]) -> Iterator[str]:
    def read(order: str) -> list[Row]:
        where = [("stokes", "=", "I"), ("peak_flux", "!=", None), ("peak_flux_err", ">", 0)]
        columns = f"{POINT_COLUMNS} ra dec inherited"
        return archive._rows("lightcurves", columns, source=source, where=where, order=order, limit=limit)

    limit = 2 * POINTS_EACH_SIDE
    if not (latest := read("-measurement_id")):
        yield "No image has measured it in Stokes I yet."
        return
    earliest = latest[::-1] if len(latest) < limit else read("measurement_id")
    if first := next((point for point in earliest if point["kind"] == "blind"), None):
        yield _not_new(archive, first, earliest, settings)
    for _, points in groupby(sorted(latest, key=lambda point: point["band_id"]), lambda point: point["band_id"]):
        yield _not_variable(list(points), len(latest) == limit, settings)


def _not_new(archive: Archive, first: Row, points: Sequence[Row], settings: dict[str, Any]) -> str:
    found = f"It was first detected in image {first['image_id']}"
    if first["inherited"]:
        return "It was split from another source, and so does not count as new."
    before = [point for point in points if point["band_id"] == first["band_id"] and point["time"] < first["time"]]
    if before:
        level, error = _mean(before)
        shown = f"show {display.flux(level, error)}/beam there"
    else:
        where = [("band_id", "=", first["band_id"]), ("stokes", "=", "I"), ("time", "<", first["time"])]
        where += [("image_id", "<", first["image_id"]), ("status", "=", "processed")]
        earlier = covering(archive, first["ra"], first["dec"], where, _EARLIER_IMAGES)
        if not (noise := [each["local_rms"] for each in earlier if each["searched"]]):
            return f"{found}. No earlier image of that band had searched the place, so it cannot be called new."
        level, error = 0.0, min(noise)
        shown = f"have a noise of {display.flux(error)}/beam there"
    flux, flux_err = _mean([first])
    rise, needed = (flux - level) / math.hypot(error, flux_err), settings.get("rise_sigma", _USUAL_THRESHOLD)
    reason = f"less than the {needed:g}σ of transients.rise_sigma" if rise < needed else _overruled([first, *before])
    return f"{found}. Earlier images {shown}, so it rose by {display.number(rise, 2)}σ: {reason}."


def _not_variable(points: Sequence[Row], is_part: bool, settings: dict[str, Any]) -> str:
    band = f"At {display.frequency(points[0]['freq'])}" if points[0]["freq"] else f"In band {points[0]['band_id']}"
    if len(points) < (least := settings.get("min_points", 2)):
        return f"{band} it has {len(points)} of the {least} points that a variable needs (transients.min_points)."
    flux, error = _tied(points)
    weight = error**-2
    rest = np.maximum(weight.sum() - weight, weight.min())
    level = ((weight * flux).sum() - weight * flux) / rest
    sigma = np.abs(flux - level) / np.sqrt(error**2 + 1 / rest)
    n = int(sigma.argmax())
    change, lower = abs(flux[n] - level[n]), min(flux[n], level[n])
    if sigma[n] < _USUAL_THRESHOLD:
        reason = "too little to tell from noise"
    elif change < (fraction := settings.get("min_change", 0)) * lower:
        reason = f"{change / lower:.0%} of its flux, and less than the {fraction:.0%} of transients.min_change"
    else:
        reason = _overruled([points[n]])
    return (
        f"{band}, of its {'latest ' * is_part}{len(points)} points, that of image {points[n]['image_id']} differs "
        f"most from the rest, by {display.flux(change)} or {display.number(sigma[n], 2)}σ with calibration errors: "
        f"{reason}."
    )


def _overruled(points: Sequence[Row]) -> str:
    if flags := sorted({flag for point in points for flag in (point["flags"] or "").split("|") if flag}):
        return f"but the fit is marked {' and '.join(flags)}, and such a flux does not decide alone"
    return "but the rules, which compare the pixels in a common beam, found too little or gave it to a neighbour"


def _tied(points: Sequence[Row]) -> tuple[Any, Any]:
    """Peak fluxes with their images' flux scales removed, and their errors with those of calibration."""
    flux, error, scale, fraction = np.transpose(
        [(p["peak_flux"], p["peak_flux_err"], p["flux_scale"] or 1, p["flux_scale_err"] or 0) for p in points]
    )
    return flux / scale, np.hypot(error, fraction * flux) / scale


def _mean(points: Sequence[Row]) -> tuple[float, float]:
    flux, error = _tied(points)
    return float(np.average(flux, weights=error**-2)), float(np.sum(error**-2) ** -0.5)

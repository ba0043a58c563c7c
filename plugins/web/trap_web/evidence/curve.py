"""A candidate's light curve as plain SVG, which shows at once and needs no script."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.ticker import MaxNLocator

from trap_core.vetting import Epochs, Evidence, upper_limit
from trap_web import display
from trap_web.templating import Row

WIDTH, HEIGHT = 350, 140


@dataclass(frozen=True)
class Curve:
    """Lengths are in the frame's units, from its top left corner."""

    marks: list[Row]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    zero: float
    #: The left edge and the width of the span of the change.
    during: tuple[float, float]
    unit: str
    #: The part of the date that the ticks leave out.
    date: str
    #: The colour of each band, by its frequency.
    bands: dict[str, str]


def draw(epochs: Epochs, evidence: Evidence, with_limits: bool) -> Curve:
    points = epochs.points
    scale, unit = display.flux_unit(max(abs(point["peak_flux"]) for point in points))
    marks = [_mark(point, scale, with_limits) for point in points]
    low, high = min(0, *(m["flux"] - m["total"] for m in marks)), max(0, *(m["flux"] + m["total"] for m in marks))
    margin = 0.06 * (high - low) or 1
    low, high = low - margin, high + margin
    per_flux = HEIGHT / (high - low)
    x, x_ticks, date = _time_axis([datetime.fromisoformat(point["time"]) for point in points])

    freqs = {point["band_id"]: point["freq"] for point in sorted(points, key=lambda point: point["freq"] or 0)}
    colours = {band: display.BAND_COLOURS[n % len(display.BAND_COLOURS)] for n, band in enumerate(freqs)}
    for mark, left in zip(marks, x, strict=True):
        mark |= {"x": left, "y": round((high - mark["flux"]) * per_flux, 1), "colour": colours[mark["band_id"]]}
        mark |= {name: round(mark[name] * per_flux, 1) for name in ("error", "total")}
    held = [mark["x"] for mark in marks if mark["image_id"] in (*evidence.during, epochs.at["image_id"])]
    levels = [float(each) for each in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= each <= high]
    return Curve(
        marks,
        x_ticks,
        [(round((high - level) * per_flux, 1), f"{level:g}".replace("-", "−")) for level in levels],
        round(high * per_flux, 1),
        (min(held) - 7, max(held) - min(held) + 14),
        unit,
        date,
        {display.frequency(freqs[band]): colour for band, colour in colours.items()},
    )


def _mark(point: Row, scale: float, with_limits: bool) -> Row:
    flux, error = point["peak_flux"] * scale, (point["peak_flux_err"] or 0) * scale
    if with_limits and (limit := upper_limit(point["kind"], flux, error)) is not None:
        return point | {"flux": limit, "error": 0, "total": 0, "is_limit": True}
    total = math.hypot(error, (point["flux_scale_err"] or 0) * flux)
    return point | {"flux": flux, "error": error, "total": total, "is_limit": False}


def _time_axis(times: list[datetime]) -> tuple[list[float], list[tuple[float, str]], str]:
    calendar: Any = dates
    days = calendar.date2num(times)
    margin = 0.05 * float(np.ptp(days)) or 1 / 24
    first, last = days.min() - margin, days.max() + margin
    locator = calendar.AutoDateLocator(minticks=2, maxticks=6)
    formatter = calendar.ConciseDateFormatter(locator)
    ticks = [each for each in locator.tick_values(*calendar.num2date([first, last])) if first <= each <= last]
    texts = formatter.format_ticks(ticks) if ticks else []

    def across(values: Any) -> list[float]:
        return list(np.round((np.asarray(values) - first) / (last - first) * WIDTH, 1).tolist())

    return across(days), list(zip(across(ticks), texts, strict=True)), formatter.get_offset()

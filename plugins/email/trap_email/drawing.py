"""An alert's light curve as a picture."""

import io
from datetime import timedelta

import numpy as np
from matplotlib.figure import Figure

from trap_core.contracts import Alert
from trap_core.vetting import upper_limit

_TIME_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))
_BANDS_IN_LEGEND = 8


def light_curve_png(alert: Alert) -> bytes:
    # No pyplot: its state is global, and sinks run in threads.
    figure = Figure(figsize=(6, 2.8), dpi=100)
    axes = figure.add_axes((0.13, 0.18, 0.84, 0.68))
    points = alert.light_curve
    span = max(abs(point.time - alert.time) for point in points).total_seconds()
    time_unit, seconds = next((each for each in _TIME_UNITS if span >= 2 * each[1]), ("seconds", 1))
    flux_unit, scale = ("mJy", 1e3) if max(abs(point.flux) for point in points) < 1 else ("Jy", 1.0)
    bands: dict[str, list[tuple[float, float, float, float | None]]] = {}
    for point in sorted(points, key=lambda point: point.freq or 0):
        label = f"{point.freq / 1e6:.4g} MHz" if point.freq else "unknown frequency"
        since, flux, error = (point.time - alert.time) / timedelta(seconds=seconds), point.flux, abs(point.flux_err)
        bands.setdefault(label, []).append((since, flux, error, upper_limit(point.kind, flux, error)))
    for number, (label, rows) in enumerate(bands.items()):
        times, fluxes, errors, limits = (np.array(rows, float) * (1, scale, scale, scale)).T
        measured = np.where(np.isnan(limits), fluxes, np.nan)
        axes.errorbar(times, measured, errors, fmt=f"C{number % 10}o", markersize=4, label=label)
        axes.plot(times, limits, f"C{number % 10}v", markersize=5, markerfacecolor="none")
    if any(row[3] is not None for rows in bands.values() for row in rows):
        axes.plot([], [], "kv", markersize=5, markerfacecolor="none", label="3σ upper limit")
    axes.axhline(0, color="0.7", linewidth=0.8, zorder=0)
    axes.set(xlabel=f"{time_unit} from {alert.time:%Y-%m-%d %H:%M:%S} UTC", ylabel=f"flux density ({flux_unit})")
    if len(bands) <= _BANDS_IN_LEGEND:
        axes.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, fontsize="x-small", borderaxespad=0
        )
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()

"""Light curves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D

from trap_core import display
from trap_core.errors import ConfigError
from trap_core.plots.style import BAND_COLOURS, floats, source_title, stokes_curves
from trap_core.vetting import upper_limit

if TYPE_CHECKING:
    from trap_core import Archive

_MARKERS: dict[str, dict[str, Any]] = {
    "blind": {"marker": "o"},
    "forced": {"marker": "o", "markerfacecolor": "white"},
    "monitor": {"marker": "D", "markerfacecolor": "white"},
    "backfill": {"marker": "s", "markerfacecolor": "white"},
}
_KINDS = {"blind": "detection", "forced": "forced fit", "monitor": "monitored fit", "backfill": "back-filled fit"}
_LIMIT: dict[str, Any] = {"marker": "v", "markerfacecolor": "none", "linestyle": ""}


def draw_light_curve(
    axes: Axes, archive: Archive, source_id: int, stokes: str, limit_sigma: float, *, with_legend: bool = True
) -> list[Line2D]:
    """Gives the entries of its legend."""
    if not 0 <= limit_sigma < math.inf:
        raise ConfigError(f"An upper limit is 0 or more σ, not {limit_sigma}.")
    curves = stokes_curves(archive, source_id, stokes)
    columns = ["time", "band_id", "kind", "int_flux", "int_flux_err", "flux_scale_err"]
    points = archive.query("lightcurves", source=source_id, where=[("stokes", "=", stokes)], columns=columns)
    time, kinds = np.array(points["time"], "datetime64[us]"), np.asarray(points["kind"])
    flux, error, fraction = (floats(points[name]) for name in columns[3:])
    scale, unit = display.flux_unit(float(np.nanmax(np.abs(flux))))
    flux, error = flux * scale, error * scale
    total = np.hypot(error, np.nan_to_num(fraction) * flux)
    # Only Stokes I is known to be positive, and so has a limit on one side.
    sigma = limit_sigma if stokes not in ("Q", "U", "V") else 0
    limits = np.array([upper_limit(*point, sigma) for point in zip(kinds, flux, error, strict=True)], float)
    measured, size = np.isnan(limits), 4.5 if len(points) < 200 else 2.0

    legend, bands = [], [band["band_id"] for band in archive._rows("bands", "band_id", order="freq")]
    for curve in curves:
        colour = BAND_COLOURS[bands.index(curve["band_id"]) % len(BAND_COLOURS)]
        in_band = np.asarray(points["band_id"] == curve["band_id"])
        own = in_band & measured
        reach = flux[own] - total[own], flux[own] + total[own]
        axes.vlines(time[own], *reach, color=colour, linewidth=size * 0.8, alpha=0.3, label="with calibration")
        for kind, marker in _MARKERS.items():
            if (own := in_band & measured & (kinds == kind)).any():
                style = {"color": colour, "linestyle": "", "markersize": size, "elinewidth": 0.8, **marker}
                axes.errorbar(time[own], flux[own], error[own], label=kind, **style)
        if (own := in_band & ~measured).any():
            axes.plot(time[own], limits[own], color=colour, markersize=size * 1.2, label="upper limit", **_LIMIT)
        label = display.frequency(curve["freq"]) if curve["freq"] else f"band {curve['band_id']}"
        legend.append(Line2D([], [], color=colour, linewidth=3, label=label))
    legend += [
        Line2D([], [], color="0.25", linestyle="", markersize=4.5, label=_KINDS[kind], **marker)
        for kind, marker in _MARKERS.items()
        if kind in kinds[measured]
    ]
    if not measured.all():
        legend.append(Line2D([], [], color="0.25", markersize=5.4, label=f"{sigma:g}σ upper limit", **_LIMIT))
    if (total > error)[measured].any():
        style = {"marker": "|", "markersize": 10, "markeredgewidth": 3.6, "linestyle": "", "alpha": 0.3}
        legend.append(Line2D([], [], color="0.25", label="error with calibration", **style))
    axes.axhline(0, color="0.75", linewidth=0.8, zorder=0)
    if with_legend:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handlelength": 1}
        axes.legend(handles=legend, frameon=False, fontsize="small", **place)
    _time_axis(axes, time)
    axes.set_ylabel(f"{'Flux density' if stokes == 'I' else f'Stokes {stokes}'} ({unit})")
    axes.set_title(source_title(archive, curves[0]), fontsize="medium", parse_math=False)
    return legend


def _time_axis(axes: Axes, time: Any) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    if time.min() == time.max():
        axes.set_xlim(time[0] - np.timedelta64(1, "h"), time[0] + np.timedelta64(1, "h"))
    axes.set_xlabel("Time (UTC)")

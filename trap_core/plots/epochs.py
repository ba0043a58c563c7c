"""A source in each image, at one scale."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from trap_core import display
from trap_core.errors import ConfigError, TrapError
from trap_core.plots.style import GREYS, beam_patch, colour_bar, norm_of, source_title, stokes_curves
from trap_core.vetting import Cutout, Stretch, north_up, upper_limit

if TYPE_CHECKING:
    from trap_core import Archive

_COLUMNS = "measurement_id image_id time freq band_id kind peak_flux peak_flux_err local_rms"
_ACROSS = 6
_INCHES = 1.25
_BEAMS = 20
_SAMPLES = 160


def draw_cutouts(archive: Archive, source_id: int, stokes: str, width: float | None, limit: int) -> Figure:
    if limit < 1 or not (width is None or 0 < width < math.inf):
        raise ConfigError("The width of a cut-out and their number must both be above zero.")
    source = stokes_curves(archive, source_id, stokes)[0]
    every = archive._rows("lightcurves", _COLUMNS, source=source_id, where=[("stokes", "=", stokes)], order="time")
    candidates = archive._rows("candidates", "ra dec measurement_id", source=source_id, limit=1)
    centre, ids = (candidates or [source])[0], [point["measurement_id"] for point in every]
    middle = ids.index(centre["measurement_id"]) if centre.get("measurement_id") in ids else len(every)
    start = max(min(middle - limit // 3, len(every) - limit), 0)
    points = every[start : start + limit]

    beams = archive._rows("images", "beam_major", where=[("image_id", "in", [point["image_id"] for point in points])])
    width = width or _BEAMS * float(np.median([image["beam_major"] for image in beams]))
    rms = float(np.median([point["local_rms"] for point in points if point["local_rms"]] or [1]))
    stretch = Stretch(rms, max(abs(point["peak_flux"] or 0) for point in points), symmetric=stokes in "QUV")

    across = math.ceil(len(points) / (down := math.ceil(len(points) / _ACROSS)))
    inches = _INCHES * (1.6 if len(points) <= 3 else 1)
    figure = Figure((max(across * inches, 4) + 1.1, down * (inches + 0.36) + 0.6), layout="constrained")
    panels = [figure.add_subplot(down, across, number, xticks=[], yticks=[]) for number in range(1, len(points) + 1)]
    # Images of one day are told apart by their time, and those of one time by their band.
    with_time = len({point["time"][:10] for point in points}) < len({point["time"] for point in points})
    with_band = len({point["band_id"] for point in points}) > 1
    for axes, point in zip(panels, points, strict=True):
        try:
            cutout = north_up(archive, point["image_id"], centre["ra"], centre["dec"], width, _SAMPLES)
        except TrapError as error:
            reason = "Off the image" if isinstance(error, ConfigError) else "Pixels are gone"
            axes.text(0.5, 0.5, reason, ha="center", va="center", fontsize="x-small")
            axes.set_aspect(1)
        else:
            _draw_panel(axes, cutout, stretch)
        axes.set_title(display.time(point["time"])[: 19 if with_time else 10], fontsize="x-small", pad=3)
        band = f", {display.frequency(point['freq'])}" if with_band else ""
        axes.set_xlabel(_flux(point) + band, fontsize="xx-small" if band else "x-small", labelpad=2)
    colour_bar(figure, ScalarMappable(norm_of(stretch), GREYS), stretch, ax=panels, aspect=12 * min(down, 3))
    part = f"; images {start + 1} to {start + len(points)} of {len(every)}" if len(points) < len(every) else ""
    about = f"{display.angle(width)} wide, north up, east left{'' if stokes == 'I' else f', Stokes {stokes}'}{part}"
    figure.suptitle(f"{source_title(archive, source)}\n{about}", fontsize="small", parse_math=False)
    return figure


def _draw_panel(axes: Axes, cutout: Cutout, stretch: Stretch) -> None:
    half = cutout.width / 2
    extent = -half, half, -half, half
    axes.imshow(cutout.pixels, GREYS, norm_of(stretch), origin="lower", extent=extent, interpolation="none")
    for x, y in (((0, 0), (0.16, 0.34)), ((0.16, 0.34), (0, 0))):
        axes.plot(np.multiply(x, half), np.multiply(y, half), color="#d55e00", linewidth=0.9)
    if cutout.beam is not None:
        axes.add_patch(beam_patch(cutout.beam, -0.94 * half))


def _flux(point: dict[str, Any]) -> str:
    flux, error = point["peak_flux"], point["peak_flux_err"]
    limit = upper_limit(point["kind"], flux or 0, error or 0)
    return display.flux(flux, error) if limit is None else f"< {display.flux(limit)}"

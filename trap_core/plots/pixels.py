"""An image with its measurements."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import FigureBase
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from trap_core import display
from trap_core.contracts import Image, SkyGrid
from trap_core.errors import ArchiveError, UnreadableImage
from trap_core.plots.labels import Labels
from trap_core.plots.style import (
    GREYS,
    KIND_COLOURS,
    KIND_MARKERS,
    LABELLED,
    beam_patch,
    best_candidates,
    colour_bar,
    floats,
    norm_of,
    standing,
)
from trap_core.vetting import Stretch

if TYPE_CHECKING:
    from trap_core import Archive

_MAX_SIZE = 2048


def draw_image(
    figure: FigureBase, place: SubplotSpec, archive: Archive, image_id: int, *, without_pixels: bool = False
) -> None:
    """``without_pixels`` says in the picture that they are gone, instead of raising."""
    from astropy.wcs import WCS

    try:
        image = archive.pixels(image_id, _MAX_SIZE)
    except (UnreadableImage, ArchiveError):
        if not without_pixels:
            raise
        axes = figure.add_subplot(place, xticks=[], yticks=[])
        axes.text(0.5, 0.5, f"The pixels of image {image_id} are gone.", ha="center")
        return
    plane = image.plane
    sky_axes: Any = figure.add_subplot(place, projection=WCS(plane.grid.to_header(), fix=False))
    _draw_pixels(figure, sky_axes, image)
    _draw_measurements(sky_axes, archive, image_id, image)
    _label_axes(sky_axes, plane.grid)
    facts = [
        plane.time and f"{plane.time:%Y-%m-%d %H:%M:%S}",
        plane.freq and display.frequency(plane.freq),
        f"Stokes {plane.stokes}",
    ]
    sky_axes.set_title(f"Image {image_id}: {', '.join(map(str, filter(None, facts)))}", fontsize="medium", pad=22)


def _label_axes(axes: Any, grid: SkyGrid) -> None:
    curved = grid.radius > 10 or abs(grid.centre[1]) + 2 * grid.radius > 90
    for coordinate, side in zip(axes.coords, "bl", strict=True):
        name = str(coordinate.default_label).replace("pos.eq.ra", "RA").replace("pos.eq.dec", "Dec")
        coordinate.set_axislabel(name.replace("pos.galactic.", "Galactic "))
        coordinate.set_ticklabel(size="small", exclude_overlapping=True)
        if curved:
            # Ticks alone cannot show lines that bend, and their labels would wander into the title.
            coordinate.grid(color="0.3", linewidth=0.4, alpha=0.6)
            coordinate.set_ticklabel_position(side)
            coordinate.set_axislabel_position(side)


def _draw_pixels(figure: FigureBase, axes: Any, image: Image) -> None:
    brightest = float(np.fmax.reduce(image.pixels, axis=None, initial=0))
    rms = image.rms if image.rms > 0 else brightest / 100 or 1.0
    stretch = Stretch(rms, min(brightest, 30 * rms))
    scale, _ = display.flux_unit(stretch.high)
    norm = norm_of(Stretch(rms * scale, stretch.top * scale))
    axes.imshow(image.pixels * scale, GREYS, norm, origin="lower")
    colour_bar(figure, ScalarMappable(norm_of(stretch), GREYS), stretch, cax=axes.inset_axes((1.02, 0, 0.035, 1)))
    axes.autoscale(False)
    if beam := image.plane.beam:
        rows, columns = image.pixels.shape
        covariance = beam.pixel_covariance(image.plane.grid, columns / 2, rows / 2)
        if np.isfinite(covariance).all():
            axes.add_patch(beam_patch(covariance, 0.02 * min(rows, columns)))


def _draw_measurements(axes: Any, archive: Archive, image_id: int, image: Image) -> None:
    points = archive.query(
        "lightcurves",
        where=[("image_id", "=", image_id)],
        order="measurement_id",
        columns=["source_id", "kind", "ra", "dec"],
    )
    if not len(points):
        return
    x, y = image.plane.grid.to_pixel(floats(points["ra"]), floats(points["dec"]))
    best = {int(each["source_id"]): standing(each) for each in best_candidates(archive)}
    ids, blind = points["source_id"].tolist(), np.asarray(points["kind"] == "blind")
    kinds = np.array([best.get(source_id, "") for source_id in ids])
    size = 90 if len(points) < 300 else 25
    legend = []
    for kind, colour in {"": "#009e73", **KIND_COLOURS}.items():
        style: dict[str, Any] = {"marker": KIND_MARKERS.get(kind, "o"), "facecolors": "none", "edgecolors": colour}
        style |= {"s": 170, "linewidths": 1.5} if kind else {"s": size, "linewidths": 0.7}
        for own, line, label in ((blind, "-", kind or "blind"), (~blind, ":", f"{kind} forced".strip())):
            if (own := own & (kinds == kind)).any():
                axes.scatter(x[own], y[own], linestyles=line, label=label, **style)
        if kind in kinds:
            key: dict[str, Any] = {
                "marker": style["marker"],
                "markerfacecolor": "none",
                "markersize": 12,
                "linestyle": "",
            }
            legend.append(Line2D([], [], color=colour, label=kind or "source", **key))
    if not blind.all():
        legend.append(Line2D([], [], color="0.3", linestyle=":", label="forced fit"))
    marked = [(each, ids.index(each)) for each in best if each in ids][:LABELLED]
    Labels(axes, [(str(each), x[row], y[row], KIND_COLOURS[best[each]]) for each, row in marked], 10, fontweight="bold")
    spacing = {
        "borderaxespad": 0.2,
        "columnspacing": 0.6,
        "handletextpad": 0.2,
        "markerscale": 0.55,
        "handlelength": 1.2,
    }
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 6}
    axes.legend(handles=legend, frameon=False, fontsize="small", **place, **spacing)

"""Pictures of an archive, as matplotlib figures. pyplot is not used, so they need no display and no closing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from trap_core.plots.curves import draw_light_curve
from trap_core.plots.pixels import draw_image
from trap_core.plots.plane import draw_plane
from trap_core.plots.style import best_candidates

if TYPE_CHECKING:
    from trap_core import Archive

__all__ = ["image", "light_curve", "overview", "variability"]

_OVERVIEW_CURVES = 3


def light_curve(archive: Archive, source_id: int, stokes: str = "I") -> Figure:
    """A source's integrated flux against time, with a colour for each band and a marker for each kind of point.

    :param archive: the dataset.
    :param source_id: the source, as in the exports.
    :param stokes: the Stokes parameter to draw.
    """
    figure = Figure((6.4, 3.6), layout="constrained")
    draw_light_curve(figure.add_subplot(), archive, source_id, stokes)
    return figure


def variability(archive: Archive, band_id: int | None = None) -> Figure:
    """The η–V plane of Stokes I light curves, with the candidates marked and the latest run's cuts drawn.

    :param archive: the dataset.
    :param band_id: draw only this band; by default all.
    """
    figure = Figure((5.2, 4.4), layout="constrained")
    draw_plane(figure.add_subplot(), archive, band_id)
    return figure


def image(archive: Archive, image_id: int) -> Figure:
    """An image on sky axes, with its beam and its measurements.

    :param archive: the dataset.
    :param image_id: the image, as in the exports.
    """
    figure = Figure((6.8, 5.4), layout=ConstrainedLayoutEngine(w_pad=0.15))
    draw_image(figure, figure.add_gridspec()[0], archive, image_id)
    return figure


def overview(archive: Archive) -> Figure:
    """The image in which the best candidate qualified, the η–V plane, and the best candidates' light curves.

    :param archive: the dataset.
    """
    best = best_candidates(archive, _OVERVIEW_CURVES)
    figure = Figure((11, 7.6 if best else 4.8), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=(5, 3)) if best else figure.add_gridspec()
    top = figure.add_subfigure(rows[0])
    bottom = figure.add_subfigure(rows[1]) if best else top
    places = top.add_gridspec(1, 2, width_ratios=(1.15, 1))
    left, right = places[0], places[1]
    latest = archive.query("images", where=[("status", "=", "processed")], order="-image_id", limit=1)
    if len(latest):
        draw_image(top, left, archive, int((best or latest)[0]["image_id"]), without_pixels=True)
    draw_plane(top.add_subplot(right), archive, None)
    for number, candidate in enumerate(best, 1):
        draw_light_curve(bottom.add_subplot(1, len(best), number), archive, int(candidate["source_id"]), "I")
    return figure

"""Pictures of an archive, as matplotlib figures. pyplot is not used, so they need no display and no closing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from trap_core.plots.curves import draw_light_curve
from trap_core.plots.epochs import draw_cutouts
from trap_core.plots.pixels import draw_image
from trap_core.plots.plane import draw_plane
from trap_core.plots.style import best_candidates
from trap_core.vetting import Epochs

if TYPE_CHECKING:
    from trap_core import Archive

__all__ = ["cutouts", "image", "light_curve", "overview", "variability"]

_OVERVIEW_CURVES = 3


def light_curve(archive: Archive, source_id: int, stokes: str = "I", *, limit_sigma: float = 3) -> Figure:
    """A source's integrated flux against time, with a colour for each band and a marker for each kind of point.

    :param archive: the dataset.
    :param source_id: the source, as in the exports.
    :param stokes: the Stokes parameter to draw.
    :param limit_sigma: a forced fit within so many σ of zero is drawn as an upper limit; with 0, as measured.
    """
    figure = Figure((6.4, 3.6), layout="constrained")
    draw_light_curve(figure.add_subplot(), archive, source_id, stokes, limit_sigma)
    return figure


def cutouts(
    archive: Archive, source_id: int, stokes: str = "I", *, width: float | None = None, limit: int = 36
) -> Figure:
    """A source in each of its images, north up, with one width and one scale of greys.

    :param archive: the dataset.
    :param source_id: the source, as in the exports.
    :param stokes: the Stokes parameter to draw.
    :param width: the side of a cut-out in arcseconds; by default twenty beams.
    :param limit: the most images to draw. Of more, it takes those about a candidate's change, or else the latest.
    """
    return draw_cutouts(archive, source_id, stokes, width, limit)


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
    figure = Figure((7.2, 5.4), layout=ConstrainedLayoutEngine(w_pad=0.15))
    draw_image(figure, figure.add_gridspec()[0], archive, image_id)
    return figure


def overview(archive: Archive) -> Figure:
    """The image in which the best candidate is brightest, the η–V plane, and the best candidates' light curves.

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
        shown = Epochs.of_candidate(best[0], archive).brightest if best else latest[0]
        draw_image(top, left, archive, int(shown["image_id"]), without_pixels=True)
    draw_plane(top.add_subplot(right), archive, None)
    legend: dict[object, Any] = {}
    for number, candidate in enumerate(best, 1):
        axes, source_id = bottom.add_subplot(1, len(best), number), int(candidate["source_id"])
        entries = draw_light_curve(axes, archive, source_id, str(candidate["stokes"]), 3, with_legend=False)
        legend |= {each.get_label(): each for each in entries}
    if legend:
        style: dict[str, Any] = {"loc": "outside lower center", "ncols": 8, "frameon": False, "fontsize": "small"}
        bottom.legend(handles=list(legend.values()), **style)
    return figure

"""The η–V plane (Swinbank et al. 2015, 5.1.2)."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from trap_core.errors import ConfigError
from trap_core.plots.labels import Labels
from trap_core.plots.style import KIND_COLOURS, KIND_MARKERS, LABELLED, best_candidates, floats, standing

if TYPE_CHECKING:
    from trap_core import Archive


def draw_plane(axes: Axes, archive: Archive, band_id: int | None) -> None:
    where: list[tuple[str, str, object]] = [("stokes", "=", "I")]
    if band_id is not None:
        if not len(archive.query("bands", where=[("band_id", "=", band_id)])):
            raise ConfigError(f"The dataset has no band {band_id}; `export images` shows each image's.")
        where.append(("band_id", "=", band_id))
    curves = archive.query("sources", where=where, columns=["source_id", "band_id", "eta", "v"])
    eta, v = floats(curves["eta"]), floats(curves["v"])
    drawn = (eta > 0) & (v > 0)
    candidates = [each for each in best_candidates(archive) if band_id in (None, each["band_id"])]
    left_out = _left_out(curves[~drawn], candidates)
    curves, eta, v = curves[drawn], eta[drawn], v[drawn]
    row_of = {
        key: row for row, key in enumerate(zip(curves["source_id"].tolist(), curves["band_id"].tolist(), strict=True))
    }
    marked = [(row_of[key], each) for each in candidates if (key := (each["source_id"], each["band_id"])) in row_of]

    rest = np.ones(len(curves), bool)
    rest[[row for row, _ in marked]] = False
    if rest.any():
        axes.scatter(eta[rest], v[rest], 12, "0.55", linewidths=0, label="other sources", rasterized=len(curves) > 5000)
    for kind, colour in KIND_COLOURS.items():
        if rows := [row for row, each in marked if standing(each) == kind]:
            axes.scatter(eta[rows], v[rows], 40, colour, marker=KIND_MARKERS[kind], label=kind)
    labels = [(str(each["source_id"]), eta[row], v[row], "black") for row, each in marked[:LABELLED]]
    Labels(axes, labels, 5, fontsize="small")
    axes.set(xscale="log", yscale="log", xlabel="η (reduced χ²)", ylabel="V (scatter / mean)")
    if left_out and len(curves):
        below: dict[str, Any] = {
            "xycoords": axes.xaxis.label,
            "textcoords": "offset points",
            "ha": "center",
            "va": "top",
        }
        axes.annotate(left_out, (0.5, 0), (0, -3), fontsize="x-small", **below)
    # A few sources would otherwise be spread over axes of less than a decade.
    axes.update_datalim([(0.3, 0.02), (50, 1)])
    axes.margins(0.08)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    if not len(curves):
        axes.text(0.5, 0.5, "No light curve has two points yet.", ha="center", transform=axes.transAxes)
        return
    _draw_cuts(axes, archive)
    # Above the frame, where its dots cannot be taken for sources.
    spacing = {"borderaxespad": 0.2, "columnspacing": 0.6, "handletextpad": 0, "handlelength": 1.6}
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, fontsize="small", **spacing)


def _left_out(curves: Any, candidates: Sequence[Any]) -> str:
    if not len(curves):
        return ""
    keys = set(zip(curves["source_id"].tolist(), curves["band_id"].tolist(), strict=True))
    named = [str(each["source_id"]) for each in candidates if (each["source_id"], each["band_id"]) in keys]
    among = f"\nAmong them are the candidates {', '.join(named[:6])}{', …' * (len(named) > 6)}." if named else ""
    return f"Not drawn: {len(curves)} with no V (one point, or a mean below zero).{among}"


def _draw_cuts(axes: Axes, archive: Archive) -> None:
    for run in archive.query("runs", order="-run_id", limit=1):
        cuts = json.loads(run["config"])["transients"]
        for line, cut in ((axes.axvline, cuts["min_eta"]), (axes.axhline, cuts["min_v"])):
            if cut > 0:
                line(cut, color="0.4", linestyle="--", linewidth=0.8, zorder=0)

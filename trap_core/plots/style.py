"""What the pictures share."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm
from matplotlib.figure import FigureBase
from matplotlib.patches import Ellipse
from numpy.typing import NDArray

from trap_core import display
from trap_core.contracts.image import FWHM_PER_SIGMA
from trap_core.errors import ConfigError
from trap_core.vetting import Stretch

if TYPE_CHECKING:
    from trap_core import Archive

#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BAND_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
KIND_COLOURS = {"likely": "#d55e00", "variable": "#0072b2", "marginal": "#e69f00", "flagged": "#9467bd"}
KIND_MARKERS = {"likely": "D", "variable": "o", "marginal": "D", "flagged": "s"}
#: So many of the best candidates get their id written beside them.
LABELLED = 10
GREYS = colormaps["gray_r"].with_extremes(bad="#eef3f8")
_TITLE_WIDTH = 42


def floats(column: Any) -> NDArray[np.float64]:
    return np.asarray(np.ma.filled(column, np.nan), float)


def norm_of(stretch: Stretch) -> AsinhNorm:
    return AsinhNorm(stretch.linear_width, stretch.low, stretch.high)


def colour_bar(figure: FigureBase, shown: ScalarMappable, stretch: Stretch, **place: Any) -> None:
    """For pixels in Jy/beam. Each tick gives a flux and its multiple of the noise."""
    scale, unit = display.flux_unit(stretch.high)
    bar = figure.colorbar(shown, **place)
    ticks = stretch.ticks()
    labels = [f"{display.number(n * stretch.rms * scale, 2)} ({display.number(n)}σ)" if n else "0" for n in ticks]
    bar.set_ticks([n * stretch.rms for n in ticks], labels=labels, fontsize="x-small")
    bar.ax.set_xlabel(f"{unit}/beam", fontsize="x-small", loc="left")
    bar.minorticks_off()


def beam_patch(covariance: NDArray[np.float64], margin: float) -> Ellipse:
    """The half-power ellipse, with its lower left at ``margin`` on both axes."""
    variances, directions = np.linalg.eigh(covariance)
    minor, major = FWHM_PER_SIGMA * np.sqrt(variances)
    angle = math.degrees(math.atan2(directions[1, 1], directions[0, 1]))
    return Ellipse((margin + major / 2, margin + major / 2), major, minor, angle=angle, color="#cc79a7", linewidth=0)


def stokes_curves(archive: Archive, source_id: int, stokes: str) -> list[dict[str, Any]]:
    """A source's light curves in one Stokes parameter, by frequency."""
    columns = "source_id name designation ra dec band_id freq stokes"
    if not (curves := archive._rows("sources", columns, source=source_id, order="freq")):
        raise ConfigError(f"The dataset has no source {source_id}; `export sources` lists them.")
    if not (curves := [curve for curve in curves if curve["stokes"] == stokes]):
        raise ConfigError(f"Source {source_id} has no measurement in Stokes {stokes}.")
    return curves


def source_title(archive: Archive, source: Mapping[str, Any]) -> str:
    """Its names; and for a candidate a second line, in which a kind never stands without its flags."""
    name = "".join(each if each.isprintable() else " " for each in source["name"] or source["designation"] or "")
    title = f"{name} (source {source['source_id']})" if name else f"Source {source['source_id']}"
    if not (candidates := archive._rows("candidates", "kind flags verdict", source=source["source_id"])):
        return title
    kinds: dict[str, list[str]] = {}
    for each in sorted(candidates, key=lambda each: each["kind"]):
        kinds.setdefault(each["flags"] or "", []).append(each["kind"].replace("likely", "likely transient"))
    parts = [", ".join(own) + (flags and f" (flagged {flags.replace('|', ', ')})") for flags, own in kinds.items()]
    parts += [f"verdict: {candidates[0]['verdict']}"] if candidates[0]["verdict"] else []
    return "\n".join([title, *textwrap.wrap("; ".join(parts), _TITLE_WIDTH)])


def standing(candidate: Any) -> str:
    """A flagged candidate is not drawn as its kind."""
    return "flagged" if candidate["flags"] else str(candidate["kind"])


def best_candidates(archive: Archive, count: int | None = None) -> list[Any]:
    """The rows of the best candidates, one for each source."""
    best: dict[int, Any] = {}
    # A source stands as at most two kinds.
    for row in archive.query("candidates", limit=count and 2 * count):
        # A transient soon counts as a variable too, and is still drawn as a transient.
        if int(row["source_id"]) not in best or standing(row) == "likely":
            best[int(row["source_id"])] = row
    return list(best.values())[:count]

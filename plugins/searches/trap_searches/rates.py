"""The surface density of transients, or its upper limit, by flux and time scale."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from matplotlib.figure import Figure
from scipy.special import gammaincinv

from trap_core import Archive, ConfigError, ImageSeries
from trap_core.contracts import ImageContext
from trap_core.sky import Floats
from trap_searches.coverage import Patch, noise_at, patches
from trap_searches.tables import table_of

__all__ = ["plot_rates", "poisson_limits", "rates"]

#: So many points in each pointing's cone give the area of a square image to about 0.1%.
_POINTS = 10_000
#: A source is absent from an image in which it is below so many times its error.
_ABSENT_SIGMA = 3.0
_COLUMNS = {
    **{"band_id": int, "freq": "Hz", "timescale_min": "s", "timescale_max": "s", "flux": "Jy", "area": "deg2"},
    **{
        "n_transients": int,
        "density": "deg-2",
        "density_lower": "deg-2",
        "density_upper": "deg-2",
        "confidence": float,
    },
}


class _Candidate(NamedTuple):
    ra: float
    dec: float
    #: Peak flux and its error, by ``image_id``.
    points: Mapping[int, tuple[float, float]]


def poisson_limits(count: int, confidence: float) -> tuple[float, float]:
    """The central interval for the mean of a Poisson ``count``, which holds it with at least this ``confidence``.

    With no event it is from 0 to −ln(1 − confidence), the usual one-sided limit.
    """
    if not count:
        return 0.0, -math.log1p(-confidence)
    return float(gammaincinv(count, (1 - confidence) / 2)), float(gammaincinv(count + 1, (1 + confidence) / 2))


def rates(
    series: ImageSeries,
    *,
    fluxes: Sequence[float] = (),
    timescales: Sequence[float] = (),
    confidence: float = 0.95,
    sigma: float | None = None,
    band_id: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Table:
    """Transients per square degree that are above each flux at one moment, and were absent a time scale before.

    At each place, the images that are deep enough form a chain of pairs: each is paired with the first that comes at
    least the shortest time of the bin later. ``area`` is summed over the pairs that are less than the longest time
    apart. A transient is an unflagged candidate, not judged an artefact, that is absent from the first image of a pair
    and above the flux in the second. There is no row where there is no area.

    :param series: the dataset.
    :param fluxes: in Jy; by default 1, 2 and 5 times powers of ten, from the deepest images' limit to 100 times that.
    :param timescales: the edges of the bins, in seconds; by default powers of ten.
    :param confidence: the probability with which the limits hold.
    :param sigma: an image is deep enough for a flux of this many times its local noise. By default, its detection
        threshold plus ``transients.margin``, which is what a likely transient needs.
    :param band_id: only this band; by default each in turn.
    :param progress: is called with the number of pointings that are done, and the number in all.
    """
    if not 0 < confidence < 1:
        raise ConfigError(f"The confidence lies between 0 and 1, such as 0.95; it is not {confidence}.")
    if not all(0 < each < math.inf for each in (*fluxes, *timescales, 1 if sigma is None else sigma)):
        raise ConfigError("Fluxes, time scales and sigma are positive numbers.")
    if len(set(timescales)) == 1:
        raise ConfigError("Time scales are the edges of bins, so give at least two, such as 3600,86400.")
    everything = [each for each in series.images() if band_id in (None, each.band_id)]
    depths = {each.image_id: sigma or each.detection_sigma + series.config.transients.margin for each in everything}
    candidates, rows, done = _candidates(series.archive), [], 0
    for band in sorted({each.band_id for each in everything}):
        images = [each for each in everything if each.band_id == band]
        levels = np.unique(fluxes or _usual_fluxes([each.rms_min * depths[each.image_id] for each in images]))
        edges = np.unique(timescales or _usual_timescales(images))
        totals = np.zeros((2, max(len(edges) - 1, 0), len(levels)))
        for patch in patches(images) if totals.size else ():
            totals += _count(patch, candidates, levels, edges, depths)
            progress(done := done + 1, len({(each.band_id, each.field_id) for each in everything}))
        for scale, level in np.argwhere(totals[0] > 0):
            area, count = totals[0, scale, level], round(totals[1, scale, level])
            lower, upper = poisson_limits(count, confidence)
            densities = (count / area, lower / area) if count else (None, None)
            values = (band, images[0].plane.freq, *edges[scale : scale + 2], levels[level], area, count, *densities)
            rows.append(dict(zip(_COLUMNS, (*values, upper / area, confidence), strict=True)))
    if not rows:
        raise ConfigError(
            "No sky was seen twice in one band, deep enough and at these time scales; ask for higher fluxes or other "
            "time scales, or run more images."
        )
    return table_of(rows, _COLUMNS)


def _count(
    patch: Patch, everywhere: Sequence[_Candidate], fluxes: Floats, edges: Floats, depths: Mapping[int, float]
) -> Floats:
    """The area and the number of transients, by time scale and flux. Candidates are further points with no area."""
    ra, dec, point_area = patch.points(_POINTS)
    candidates = [everywhere[n] for n in patch.holds(*np.reshape([each[:2] for each in everywhere], (-1, 2)).T)]
    own = slice(len(ra), None)
    ra, dec = np.append(ra, [each.ra for each in candidates]), np.append(dec, [each.dec for each in candidates])

    # Of the first image of each open pair: its time, its observation, and whether the candidate was absent.
    shape = len(edges) - 1, len(fluxes)
    since, observation = np.full((*shape, len(ra)), np.nan), np.zeros((*shape, len(ra)), np.int32)
    was_absent, totals = np.zeros((*shape, len(candidates)), bool), np.zeros((2, *shape))
    for image in patch.images:
        time = (image.time - patch.images[0].time).total_seconds()
        gap, is_deep = time - since, noise_at(image, ra, dec) * depths[image.image_id] <= fluxes[:, None]
        starts = is_deep & ~(gap < edges[:-1, None, None]) & (observation != image.observation_id)
        ends = starts & (gap < edges[1:, None, None])
        flux, error = np.reshape([each.points.get(image.image_id, (0, 1)) for each in candidates], (-1, 2)).T
        totals[0] += point_area * np.count_nonzero(ends[..., : own.start], axis=-1)
        totals[1] += np.count_nonzero(ends[..., own] & was_absent & (flux >= fluxes[:, None]), axis=-1)
        np.copyto(was_absent, flux < _ABSENT_SIGMA * error, where=starts[..., own])
        since[starts], observation[starts] = time, image.observation_id
    return totals


def _candidates(archive: Archive) -> list[_Candidate]:
    """One for each source. A monitored position only repeats the source that is found there."""
    monitored = set(archive.query("sources", where=[("monitored", "=", True)], columns=["source_id"])["source_id"])
    found: dict[int, _Candidate] = {}
    for row in archive.candidates():
        source = int(row["source_id"])
        if not (row["flags"] or row["verdict"] == "artefact" or source in monitored or source in found):
            curve = archive.lightcurves(source=source)
            points = {each["image_id"]: (each["peak_flux"], each["peak_flux_err"]) for each in curve}
            found[source] = _Candidate(row["ra"], row["dec"], points)
    return list(found.values())


def _usual_fluxes(limits: Sequence[float]) -> list[float]:
    lowest = min(limits)
    steps = (float(f"{digit}e{math.floor(math.log10(lowest)) + power}") for power in range(4) for digit in (1, 2, 5))
    return [each for each in steps if lowest <= each <= 100 * lowest]


def _usual_timescales(images: Sequence[ImageContext]) -> list[float]:
    gaps = np.diff(np.unique([(each.time - images[0].time).total_seconds() for each in images]))
    if not len(gaps):
        return []
    return [10.0**power for power in range(math.floor(math.log10(gaps.min())), math.floor(math.log10(gaps.sum())) + 2)]


def plot_rates(table: Table) -> Figure:
    """Surface density against flux, from a ``table`` that ``rates`` gave. Each line joins upper limits."""
    figure = Figure((6.4, 4.4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="Flux density (Jy)")
    axes.set_ylabel("Surface density of brighter transients (deg⁻²)")
    axes.set_title(f"Limits at {100 * table['confidence'][0]:g}% confidence")
    for rows in table.group_by(["band_id", "timescale_min"]).groups:
        flux, density, lower, upper = (
            np.ma.filled(rows[name].data, np.nan) for name in ("flux", "density", "density_lower", "density_upper")
        )
        first, is_limit = rows[0], np.isnan(density)
        band = f"{first['freq'] / 1e6:g} MHz" if first["freq"] else f"band {first['band_id']}"
        label = f"{band}, {_span(first['timescale_min'])} to {_span(first['timescale_max'])}"
        (line,) = axes.plot(flux, upper, linewidth=1, label=label)
        axes.plot(flux[is_limit], upper[is_limit], "v", color=line.get_color())
        axes.errorbar(flux, density, [density - lower, upper - density], fmt="o", capsize=2, color=line.get_color())
    axes.legend(fontsize="small")
    return figure


def _span(seconds: float) -> str:
    units = ((31_557_600, "yr"), (86_400, "d"), (3600, "h"), (60, "min"))
    size, unit = next((each for each in units if seconds >= each[0]), (1, "s"))
    return f"{seconds / size:.3g} {unit}"

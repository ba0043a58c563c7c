"""The running sums of light curves, updated one point at a time (Swinbank et al. 2015, 4.7 and 6.4.4)."""

import json
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from trap_core.archive.queries import SOURCE_COLUMNS
from trap_core.archive.snapshot import COLUMN_METRICS
from trap_core.contracts import Flag, Metric, Points
from trap_core.errors import ConfigError
from trap_core.pipeline.records import Group
from trap_core.registry.failures import reporting_failure
from trap_core.sky import Floats

#: A flux that is cut by an edge is judged as if it were only this good.
_EDGE_ERROR_FRACTION = 0.3
COUNTED_FLAGS = (Flag.EDGE, Flag.BLENDED, Flag.EXTENDED, Flag.FIT_FAILED, Flag.BEYOND_PRIMARY_BEAM)


class Sum(IntEnum):
    """The core's part of a curve's stored state, in order. The metrics' states follow it."""

    POINTS = 0
    DETECTIONS = auto()
    MEAN_PEAK = auto()
    MEAN_INT = auto()
    PEAK_WEIGHT = auto()
    WEIGHTED_PEAK = auto()
    INT_WEIGHT = auto()
    WEIGHTED_INT = auto()
    # The same with calibration errors added, for the decision alone.
    JUDGED_WEIGHT = auto()
    JUDGED_MEAN = auto()
    JUDGED_CHI_SQUARE = auto()
    # Over blind detections: the most σ above the detection threshold.
    BEST_EXCESS = auto()
    HIGHEST_PEAK = auto()
    SHARED_POINTS = auto()
    # The point that added most to χ², whose troubles are the candidate's.
    WORST_CHI_SQUARE = auto()
    WORST_FLAGS = auto()
    WORST_LOWEST_NEARBY = auto()
    WORST_SIGNIFICANCE = auto()
    # The numbers behind the latest such flags.
    EDGE_BEAMS = auto()
    EXTENSION = auto()
    # Then the number of points with each of COUNTED_FLAGS.
    FLAG_COUNTS = auto()


CORE_SIZE = Sum.FLAG_COUNTS + len(COUNTED_FLAGS)


class Metrics:
    """Every enabled metric, acting on its own part of the state."""

    def __init__(self, metrics: Sequence[Metric]) -> None:
        self._metrics = sorted(metrics, key=lambda metric: metric.name)
        bounds = np.cumsum([CORE_SIZE, *(metric.state_size for metric in self._metrics)]).tolist()
        self._parts = [slice(start, stop) for start, stop in zip(bounds, bounds[1:], strict=False)]  # noqa: RUF007
        self.state_size: int = bounds[-1]
        self.layout = json.dumps([[metric.name, metric.state_size, metric.columns] for metric in self._metrics])
        owners = dict.fromkeys(SOURCE_COLUMNS - set(COLUMN_METRICS), "the core")
        for metric in self._metrics:
            for column in metric.columns:
                if column in owners:
                    raise ConfigError(
                        f"The metric {metric.name!r} and {owners[column]} both give the column {column!r}; "
                        "leave one out with --without."
                    )
                owners[column] = f"the metric {metric.name!r}"

    def update(self, state: Floats, points: Points) -> None:
        for metric, part in zip(self._metrics, self._parts, strict=True):
            with reporting_failure("metric", metric.name):
                state[:, part] = metric.update(state[:, part].copy(), points)

    def values(self, state: Floats, only: str | None = None) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for metric, part in zip(self._metrics, self._parts, strict=True):
            if only is None or only in metric.columns:
                with reporting_failure("metric", metric.name):
                    columns = np.asarray(metric.values(state[:, part].copy()), float).reshape(len(state), -1).T
                    values.update(zip(metric.columns, columns, strict=True))
        return values

    def columns(self, state: Floats) -> dict[str, NDArray[Any] | None]:
        """The values as the archive's ``associations`` table holds them."""
        values = self.values(state)
        columns: dict[str, NDArray[Any] | None] = {name: values.pop(name, None) for name in COLUMN_METRICS}
        columns["metrics"] = _as_json(values) if values else None
        return columns


def _as_json(values: dict[str, Floats]) -> NDArray[np.object_]:
    template = "{" + ",".join(json.dumps(name).replace("%", "%%") + ":%s" for name in values) + "}"
    # Python's own formatting of floats is several times slower.
    numbers = (to_json(column.tolist(), inf_nan_mode="null")[1:-1].decode().split(",") for column in values.values())
    return np.array([template % row for row in zip(*numbers, strict=True)], object)


def add_points(state: Floats, group: Group) -> None:
    """Update the core's sums of the linked curves, one row each, with the group's measurements."""
    sums, point = state.T, group.measured[group.links.index]
    sums[Sum.POINTS] += 1
    count = sums[Sum.POINTS]
    sums[Sum.MEAN_PEAK] += (point.peak_flux - sums[Sum.MEAN_PEAK]) / count
    sums[Sum.MEAN_INT] += (point.int_flux - sums[Sum.MEAN_INT]) / count

    fraction = group.frame.calibration.flux_error_fraction
    if (second := count == 2).any():
        # The field's scatter cannot be known until a second image, so the first point gets its share now.
        variance = 1 / sums[Sum.INT_WEIGHT][second] + (fraction * sums[Sum.MEAN_INT][second]) ** 2
        sums[Sum.JUDGED_WEIGHT][second] = np.minimum(sums[Sum.JUDGED_WEIGHT][second], 1 / variance)
    fractions = np.where(point.flags & Flag.EDGE, max(fraction, _EDGE_ERROR_FRACTION), fraction)
    variance = point.int_flux_err**2 + (fractions * sums[Sum.MEAN_INT]) ** 2
    chi_square = _add_weighted(sums[Sum.JUDGED_WEIGHT], sums[Sum.JUDGED_MEAN], point.int_flux, variance)
    sums[Sum.JUDGED_CHI_SQUARE] += chi_square
    _add_weighted(sums[Sum.PEAK_WEIGHT], sums[Sum.WEIGHTED_PEAK], point.peak_flux, point.peak_flux_err**2)
    _add_weighted(sums[Sum.INT_WEIGHT], sums[Sum.WEIGHTED_INT], point.int_flux, point.int_flux_err**2)

    if group.kind == "blind":
        sums[Sum.DETECTIONS] += 1
        sums[Sum.BEST_EXCESS] = np.fmax(sums[Sum.BEST_EXCESS], point.significance - group.frame.detection_sigma)
    sums[Sum.HIGHEST_PEAK] = np.maximum(sums[Sum.HIGHEST_PEAK], point.peak_flux)
    sums[Sum.SHARED_POINTS] += group.links.shared | group.links.inherited

    worst = chi_square >= sums[Sum.WORST_CHI_SQUARE]
    # Of two points, either may be the odd one.
    flags = point.flags | np.where(second, sums[Sum.WORST_FLAGS], 0).astype(np.int64)
    np.copyto(sums[Sum.WORST_CHI_SQUARE], chi_square, where=worst)
    np.copyto(sums[Sum.WORST_FLAGS], flags, where=worst)
    np.copyto(sums[Sum.WORST_LOWEST_NEARBY], point.lowest_nearby, where=worst)
    np.copyto(sums[Sum.WORST_SIGNIFICANCE], point.significance, where=worst)
    if point.flags.any():
        for number, flag in enumerate(COUNTED_FLAGS):
            sums[Sum.FLAG_COUNTS + number] += point.flags & flag != 0
        np.copyto(sums[Sum.EDGE_BEAMS], group.edge_distances()[group.links.index], where=point.flags & Flag.EDGE != 0)
        np.copyto(sums[Sum.EXTENSION], point.extension, where=point.flags & Flag.EXTENDED != 0)


def _add_weighted(weights: Floats, mean: Floats, value: Floats, variance: Floats) -> Floats:
    """Welford's update of a weighted mean, in place. Gives what the point adds to χ²."""
    weight, change = 1 / variance, value - mean
    added = change**2 * weight * weights / (weights + weight)
    weights += weight
    mean += change * (weight / weights)
    return added

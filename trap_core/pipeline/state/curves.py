"""The state of light curves, updated one point at a time (Swinbank et al. 2015, 4.7 and 6.4.4)."""

import json
from collections.abc import Sequence
from enum import IntEnum, auto
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from trap_core.archive.queries import SOURCE_COLUMNS
from trap_core.archive.snapshot import COLUMN_METRICS
from trap_core.contracts import CandidateRule, Metric, Points, TiedPoints
from trap_core.errors import ConfigError
from trap_core.registry.failures import reporting_failure
from trap_core.sky import Floats


class Sum(IntEnum):
    """The core's part of a curve's state, in order. The metrics' parts follow it, and then the rules'."""

    POINTS = 0
    DETECTIONS = auto()
    MEAN_PEAK = auto()
    MEAN_INT = auto()
    # Each weighted mean follows the sum of its weights.
    PEAK_WEIGHT = auto()
    WEIGHTED_PEAK = auto()
    INT_WEIGHT = auto()
    WEIGHTED_INT = auto()
    TIED_PEAK_WEIGHT = auto()
    TIED_PEAK = auto()
    TIED_INT_WEIGHT = auto()
    TIED_INT = auto()


class StateLayout:
    """The core's sums, every enabled metric and every enabled rule, each acting on its own part of the state."""

    def __init__(self, metrics: Sequence[Metric], rules: Sequence[CandidateRule]) -> None:
        metrics, rules = sorted(metrics, key=lambda each: each.name), sorted(rules, key=lambda each: each.name)
        described = [
            ("core sums", len(Sum), ()),
            *((metric.name, metric.state_size, metric.columns) for metric in metrics),
            *((f"rule {rule.name}", rule.state_size, ()) for rule in rules),
        ]
        #: Stored states are worked out again when this changes.
        self.description = json.dumps(described)
        parts = [slice(*bounds) for bounds in pairwise(accumulate(size for _, size, _ in described))]
        self.size: int = sum(size for _, size, _ in described)
        self._metrics = list(zip(metrics, parts, strict=False))
        self._rules = list(zip(rules, parts[len(metrics) :], strict=True))
        self.rule_parts = {rule.name: part for rule, part in self._rules}
        _check_columns(metrics, rules)

    def updated(self, state: Floats, tied: TiedPoints, peak: Points, total: Points) -> Floats:
        """``state``, which is used up, after one more point in each row. ``peak`` and ``total`` are as stored."""
        sums = state.T
        sums[Sum.POINTS] += 1
        sums[Sum.DETECTIONS] += ~np.isnan(tied.excess_sigma)
        sums[Sum.MEAN_PEAK] += (peak.flux - sums[Sum.MEAN_PEAK]) / sums[Sum.POINTS]
        sums[Sum.MEAN_INT] += (total.flux - sums[Sum.MEAN_INT]) / sums[Sum.POINTS]
        weights, means = sums[Sum.PEAK_WEIGHT : len(Sum) : 2], sums[Sum.WEIGHTED_PEAK : len(Sum) : 2]
        weight = 1 / np.square([peak.flux_err, total.flux_err, tied.peak_flux_err, tied.int_flux_err])
        # A measurement that two sources share says next to nothing about the flux of either.
        weight[2:, tied.shared] *= 1e-6
        weights += weight
        means += ([peak.flux, total.flux, tied.peak_flux, tied.int_flux] - means) * (weight / weights)
        for metric, part in self._metrics:
            with reporting_failure("metric", metric.name):
                state[:, part] = metric.update(state[:, part].copy(), total)
        for rule, part in self._rules:
            with reporting_failure("candidate rule", rule.name):
                state[:, part] = rule.update(state[:, part].copy(), tied)
        return state

    def values(self, state: Floats, only: str | None = None) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for metric, part in self._metrics:
            if only is None or only in metric.columns:
                with reporting_failure("metric", metric.name):
                    columns = (
                        np.asarray(metric.values(state[:, part].copy()), float)
                        .reshape(len(state), len(metric.columns))
                        .T
                    )
                    values.update(zip(metric.columns, columns, strict=True))
        return values

    def columns(self, state: Floats) -> dict[str, NDArray[Any] | None]:
        """The metrics as the archive's ``associations`` table holds them."""
        values = self.values(state)
        columns: dict[str, NDArray[Any] | None] = {name: values.pop(name, None) for name in COLUMN_METRICS}
        columns["metrics"] = _as_json(values) if values and len(state) else None
        return columns


def eta_octave(eta: Any) -> Floats:
    """NaN where η is zero or unknown."""
    eta = np.asarray(eta, float)
    return np.asarray(np.rint(np.log2(np.where(eta > 0, eta, np.nan))))


def _check_columns(metrics: Sequence[Metric], rules: Sequence[CandidateRule]) -> None:
    owners = dict.fromkeys(SOURCE_COLUMNS - set(COLUMN_METRICS), "the core")
    for metric in metrics:
        for column in metric.columns:
            if column in owners:
                raise ConfigError(
                    f"The metric {metric.name!r} and {owners[column]} both give the column {column!r}; "
                    "leave one out with --without."
                )
            owners[column] = f"the metric {metric.name!r}"
    for rule in rules:
        for column in set(rule.metrics) - owners.keys():
            raise ConfigError(
                f"The candidate rule {rule.name!r} needs the metric {column!r}, which no enabled plugin gives; "
                "enable that metric's plugin, or leave out the rule's too."
            )


def _as_json(values: dict[str, Floats]) -> NDArray[np.object_]:
    template = "{" + ",".join(json.dumps(name).replace("%", "%%") + ":%s" for name in values) + "}"
    # Python's own formatting of floats is several times slower.
    numbers = (to_json(column.tolist(), inf_nan_mode="null")[1:-1].decode().split(",") for column in values.values())
    return np.array([template % row for row in zip(*numbers, strict=True)], object)

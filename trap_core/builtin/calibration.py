"""Each image's flux scale, scatter and position offset, from the bright steady sources."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from trap_core import hookimpl, sky
from trap_core.config import Config
from trap_core.contracts import Calibration, Calibrator, Corrections, KnownSky, Measurements, Plane, Telescope
from trap_core.sky import Floats

_SIGMA_PER_MAD = 1.4826
_MAX_REFERENCES = 200
_SCATTERS_POOLED = 20
#: With more scatter than this the references are not steady, and say nothing about calibration.
_MAX_ERROR_FRACTION = 0.3


class FieldCalibrator(Calibrator):
    name = "field"

    def __init__(self, config: Config) -> None:
        self._config = config

    def calibrate(self, plane: Plane, found: Measurements, known: KnownSky, telescope: Telescope | None) -> Calibration:
        settings, result = self._config.calibration, _measure(plane, found, known, self._config)
        scaled = settings.correct_flux and result.flux_scale > 0 and result.flux_scatter <= _MAX_ERROR_FRACTION
        shifted = settings.correct_position and math.isfinite(result.ra_offset)
        fraction = self._config.transients.flux_error_fraction
        if fraction is None:
            fraction = _field_error(replace(result, flux_corrected=scaled), known.earlier_scatters)
        if fraction is None:
            fraction = telescope.flux_error_fraction if telescope else 0.0
        east, north = (result.ra_offset, result.decl_offset) if shifted else (0, 0)
        return replace(result, nodes=Corrections.constant(east, north, 0, result.flux_scale if scaled else 1, fraction))


@hookimpl
def trap_calibrators(config: Config) -> Iterator[Calibrator]:
    yield FieldCalibrator(config)


def _field_error(result: Calibration, earlier_scatters: Iterable[float]) -> float | None:
    scatters = [each for each in (*earlier_scatters, result.flux_scatter) if math.isfinite(each)][-_SCATTERS_POOLED:]
    if not scatters:
        return None
    usual = sorted(scatters)[(len(scatters) - 1) // 2]
    if result.flux_scatter > _MAX_ERROR_FRACTION >= usual:
        return usual
    scatter = max(usual, scatters[-1])
    uncorrected = 0.0 if result.flux_corrected or math.isnan(result.flux_scale) else result.flux_scale - 1
    return math.hypot(min(scatter, _MAX_ERROR_FRACTION), uncorrected)


def _measure(plane: Plane, found: Measurements, known: KnownSky, config: Config) -> Calibration:
    settings, beam = config.calibration, plane.beam
    assert beam
    bright = np.flatnonzero((found.significance >= settings.min_significance) & (found.flags == 0))
    if min(len(bright), len(known.ra)) < settings.min_sources:
        return Calibration()
    bright = bright[np.argsort(-found.significance[bright], kind="stable")[:_MAX_REFERENCES]]
    new, old = sky.pairs_within(
        sky.to_vectors(found.ra[bright], found.dec[bright]),
        sky.to_vectors(known.ra, known.dec),
        beam.major / sky.ARCSEC_PER_DEGREE,
    )
    alone = (np.bincount(new)[new] == 1) & (np.bincount(old)[old] == 1)
    found, rows = found[bright[new[alone]]], old[alone]
    if len(rows) < settings.min_sources:
        return Calibration()

    east, north = sky.offsets(known.ra[rows], known.dec[rows], found.ra, found.dec)
    result = Calibration(
        ra_offset=_robust_mean(east, found.ra_err**2 + known.ra_err[rows] ** 2)[0],
        decl_offset=_robust_mean(north, found.dec_err**2 + known.dec_err[rows] ** 2)[0],
    )
    mean, weight, points = known.int_flux[rows], known.weight[rows], known.n_points[rows]
    steady = (mean > 0) & (known.n_detections[rows] >= 0.8 * points)
    if (count := steady.sum()) < settings.min_sources:
        return result
    mean = mean[steady]
    variance = (found.int_flux_err[steady] ** 2 + 1 / weight[steady]) / mean**2
    scale, excess = _robust_mean(found.int_flux[steady] / mean, variance)
    # The means carry a share of the same errors, and a scatter from few sources is taken on the safe side.
    scatter = excess / math.sqrt(1 + 1 / _median(points[steady])) * (1 + 1 / math.sqrt(count))
    return replace(result, flux_scale=scale, flux_scatter=scatter / abs(scale))


def _robust_mean(values: Floats, variance: Floats) -> tuple[float, float]:
    """A clipped weighted mean, and the robust scatter beyond the stated errors."""
    deviation = np.abs(values - _median(values))
    excess = max((_SIGMA_PER_MAD * _median(deviation)) ** 2 - _median(variance), 0.0)
    weights = (deviation**2 <= 16 * (variance + excess)) / (variance + excess)
    mean = float((weights * values).sum() / weights.sum()) if weights.any() else _median(values)
    return mean, math.sqrt(excess)


def _median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2

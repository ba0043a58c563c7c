"""The contract of a calibrator, as tests."""

from typing import Any

import numpy as np
from numpy.testing import assert_array_equal

from trap_core import sky
from trap_core.contracts import Calibration, Calibrator, KnownSky, Measurements
from trap_core.testing.conformance.common import require_provider
from trap_core.testing.simulator import Simulator

_FIELD = Simulator(size=512)
_PLANE = _FIELD.image(np.zeros((1, 1))).plane


class CalibratorSuite:
    """Needs the fixture ``calibrator``. It must remove a flux scale and an offset that 50 bright sources share."""

    def test_is_a_named_calibrator(self, calibrator: Calibrator) -> None:
        require_provider(calibrator, Calibrator)

    def test_takes_any_number_of_sources_on_either_side(self, calibrator: Calibrator) -> None:
        for found in (0, 1, 2, 50):
            for known in (0, 1, 3, 50):
                _calibrate(calibrator, _found(1, 0)[:found], _known(known))

    def test_removes_a_scale_and_an_offset(self, calibrator: Calibrator) -> None:
        found = _found(1.3, 12)
        corrections = _calibrate(calibrator, found, _known(50)).at(_PLANE.grid, found.ra, found.dec)
        assert np.allclose(corrections.flux_scale, 1.3, atol=0.05), "flux_scale must be measured over true flux"
        assert np.allclose(corrections[:2], [[12], [0]], atol=2), "east must be the measured less the true position"

    def test_keeps_nothing_between_images(self, calibrator: Calibrator) -> None:
        first, _, again = (_calibrate(calibrator, _found(scale, 5), _known(50)) for scale in (1.1, 0.7, 1.1))
        assert_array_equal(first.nodes, again.nodes, "the same image gives other corrections the second time")


def _known(count: int) -> KnownSky:
    ra, dec = (each[:count] for each in _FIELD.scatter(50, np.random.default_rng(0)))
    ones = np.ones(count)
    fluxes: dict[str, Any] = {"peak_flux": ones / 10, "int_flux": ones / 10, "weight": 1e7 * ones}
    return KnownSky(
        ra=ra, dec=dec, ra_err=ones / 10, dec_err=ones / 10, **fluxes, n_points=10 * ones, n_detections=10 * ones
    )


def _found(scale: float, east: float) -> Measurements:
    known, noise = _known(50), np.random.default_rng(1).normal(size=(3, 50))
    ra, dec = sky.shifted(known.ra, known.dec, east + 0.2 * noise[0], 0.2 * noise[1])
    flux = known.int_flux * scale + 1e-3 * noise[2]
    errors = {"ra_err": 0.2, "dec_err": 0.2, "peak_flux_err": 1e-3, "int_flux_err": 1e-3, "local_rms": 1e-3}
    return Measurements.of(50, ra=ra, dec=dec, peak_flux=flux, int_flux=flux, significance=flux / 1e-3, **errors)


def _calibrate(calibrator: Calibrator, found: Measurements, known: KnownSky) -> Calibration:
    result = calibrator.calibrate(_PLANE, found, known, None)
    assert all(each.ndim == 2 for each in result.nodes), "the nodes must have rows and columns"
    assert result.own is None or np.shape(result.own) == (5, len(found)), "own needs one entry for each measurement"
    for each in filter(None, (result.nodes, result.own)):
        assert np.isfinite(each).all(), "a correction is not finite"
        assert (each.flux_scale > 0).all(), "a flux scale is not positive"
    return result

"""A sky simulator, and conformance suites for plugin authors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trap_core.testing.simulator import Simulator, write_fits

if TYPE_CHECKING:
    from trap_core.testing.conformance.accessor import AccessorSuite
    from trap_core.testing.conformance.associator import AssociatorSuite
    from trap_core.testing.conformance.calibrator import CalibratorSuite
    from trap_core.testing.conformance.candidates import CandidateFlagsSuite, CandidateRuleSuite
    from trap_core.testing.conformance.dialect import DialectSuite
    from trap_core.testing.conformance.finder import SourceFinderSuite
    from trap_core.testing.conformance.metric import MetricSuite
    from trap_core.testing.conformance.quality import ImageCheckSuite, SeriesCheckSuite
    from trap_core.testing.conformance.sink import AlertSinkSuite
    from trap_core.testing.conformance.telescope import TelescopeSuite

__all__ = [
    "AccessorSuite",
    "AlertSinkSuite",
    "AssociatorSuite",
    "CalibratorSuite",
    "CandidateFlagsSuite",
    "CandidateRuleSuite",
    "DialectSuite",
    "ImageCheckSuite",
    "MetricSuite",
    "SeriesCheckSuite",
    "Simulator",
    "SourceFinderSuite",
    "TelescopeSuite",
    "write_fits",
]

# Imported on first use, so that simulating does not wait for them.
_SUITES = {
    "AccessorSuite": "accessor",
    "AlertSinkSuite": "sink",
    "AssociatorSuite": "associator",
    "CalibratorSuite": "calibrator",
    "CandidateFlagsSuite": "candidates",
    "CandidateRuleSuite": "candidates",
    "DialectSuite": "dialect",
    "ImageCheckSuite": "quality",
    "MetricSuite": "metric",
    "SeriesCheckSuite": "quality",
    "SourceFinderSuite": "finder",
    "TelescopeSuite": "telescope",
}


def __getattr__(name: str) -> Any:
    if name in _SUITES:
        return getattr(import_module(f"{__name__}.conformance.{_SUITES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

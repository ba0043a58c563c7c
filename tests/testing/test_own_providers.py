"""The built-in providers, and those of the telescope plugins, pass the suites that other authors are given."""

import logging
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from trap_core import testing
from trap_core.contracts import Beam, Image, ImageSummary
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits

FIELD = Simulator(size=64, telescope="LOFAR", freq=150e6, bandwidth=2e6, rms=0.01)
NEAR_CAS_A = {"ra": 350.9, "dec": 60.0}


def provider(hook, name, **settings):
    plugin = name.replace("kat7", "meerkat").partition(".")[0]
    plugins = [plugin] if hook == "trap_telescopes" or "." in name else []
    for needed in plugins:
        pytest.importorskip(f"trap_{needed}")
    return next(
        found for found in Registry.load(plugins=plugins, settings=settings).providers(hook) if found.name == name
    )


def noise(**changes):
    image = replace(FIELD, **changes).observe([], [], [], np.random.default_rng(0))
    return Image(replace(image.plane, duration=600, header={"NCORE": 48}), image.pixels)


class TestFits(testing.AccessorSuite):
    @pytest.fixture
    def accessor(self):
        return provider("trap_accessors", "fits")

    @pytest.fixture(params=["plain.fits", "packed.fits.gz"])
    def sample(self, request):
        return write_fits(noise(), Path(request.param))


class TestCasa(testing.AccessorSuite):
    @pytest.fixture
    def accessor(self):
        return next(pytest.importorskip("trap_casa").trap_accessors())

    @pytest.fixture
    def sample(self, samples):
        return samples / "ami" / "ami-la.image"


class TestImageChecks(testing.ImageCheckSuite):
    @pytest.fixture(
        params=[
            ("blank", {"rms": 0}),
            ("rms", {"rms": 2}),
            ("undersampled", {"beam": Beam(20, 13)}),
            ("oversampled", {"beam": Beam(400, 400)}),
            ("elliptical", {"beam": Beam(90, 30)}),
            ("bright_source", NEAR_CAS_A),
            ("lofar.noise", {"rms": 2}),
            ("lofar.bright_source", NEAR_CAS_A),
        ],
        ids=lambda case: case[0],
    )
    def case(self, request):
        return request.param

    @pytest.fixture
    def check(self, case):
        limits = {"rms_max": 1, "max_beam_pixels": 30, "max_beam_ratio": 2, "min_separation": 10}
        return provider("trap_quality_checks", case[0], quality=limits)

    @pytest.fixture
    def good(self):
        return noise(dec=70)

    @pytest.fixture
    def bad(self, case):
        return noise(**case[1])


class TestRmsHistory(testing.SeriesCheckSuite):
    @pytest.fixture
    def check(self):
        return provider("trap_quality_checks", "rms_history")

    @pytest.fixture
    def series(self):
        return [ImageSummary(datetime(2024, 1, 1, tzinfo=UTC), 1, 1e6, "A", rms) for rms in [1] * 8 + [9]]


class TestTelescopes(testing.TelescopeSuite):
    @pytest.fixture(params=["LOFAR", "MSSS", "AMI-LA", "VLA", "MeerKAT", "KAT-7", "AARTFAAC", "ASKAP", "MWA"])
    def name(self, request):
        return request.param

    @pytest.fixture
    def telescope(self, name):
        return provider("trap_telescopes", name.lower().removesuffix("-la").replace("-", ""))

    @pytest.fixture
    def plane(self, name):
        return replace(noise().plane, telescope=name.replace("MSSS", "LOFAR"), duration=None)


class TestSourceFinder(testing.SourceFinderSuite):
    @pytest.fixture(params=["beam", "free"])
    def finder(self, request):
        (finder,) = Registry.load(settings={"sourcefinder.shape": request.param}).providers("trap_source_finders")
        return finder


class TestDeRuiter(testing.AssociatorSuite):
    @pytest.fixture
    def associator(self):
        return provider("trap_associators", "de_ruiter")


class TestMetrics(testing.MetricSuite):
    @pytest.fixture(params=["variability", "two_epoch"])
    def metric(self, request):
        return provider("trap_variability_metrics", request.param)


class TestSqlite(testing.DialectSuite):
    @pytest.fixture
    def dialect(self):
        return provider("trap_database_dialects", "sqlite")

    @pytest.fixture
    def url(self, tmp_path):
        return f"sqlite:///{tmp_path / 'suite.db'}"


class TestJsonl(testing.AlertSinkSuite):
    @pytest.fixture
    def sink(self):
        return provider("trap_alert_sinks", "jsonl", jsonl={"path": "alerts.jsonl"})

    @pytest.fixture
    def delivered(self):
        return lambda: "".join(path.read_text() for path in Path().glob("*.jsonl"))

    @pytest.fixture
    def failing_sink(self):
        return provider("trap_alert_sinks", "jsonl", jsonl={"path": "missing/alerts.jsonl"})


class TestLog(testing.AlertSinkSuite):
    test_failure_is_a_delivery_error = None

    @pytest.fixture
    def sink(self):
        return provider("trap_alert_sinks", "log")

    @pytest.fixture
    def delivered(self, caplog):
        caplog.set_level(logging.INFO, "trap_core")
        return lambda: caplog.text


class TestCalibrator(testing.CalibratorSuite):
    @pytest.fixture
    def calibrator(self):
        return provider("trap_calibrators", "field", calibration={"correct_flux": True, "correct_position": True})


class TestRules(testing.CandidateRuleSuite):
    # The suite has no Stokes V.
    @pytest.fixture(
        params=[rule.name for rule in Registry([], without=["polarisation"]).providers("trap_candidate_rules")]
    )
    def rule(self, request):
        return provider("trap_candidate_rules", request.param)


class TestFlags(testing.CandidateFlagsSuite):
    @pytest.fixture(
        params=["mwa.scintillation", *(each.name for each in Registry([]).providers("trap_candidate_flags"))]
    )
    def flags(self, request):
        return provider("trap_candidate_flags", request.param)

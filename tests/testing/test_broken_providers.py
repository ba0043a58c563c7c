"""Each suite notices the faults that it is there for: a sound provider gets one fault, and one named test must fail."""

import inspect
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from trap_core import checks, sky, testing
from trap_core.contracts import Beam, Corrections, Doubt, Findings, ImageSummary, Limits, Pairs, Telescope, Verdict
from trap_core.registry.plugins import Registry
from trap_core.testing import Simulator, write_fits


class Dish(Telescope):
    name = "dish"

    def recognises(self, plane):
        return plane.telescope == "SIMULATED"


def noise(**changes):
    return Simulator(size=64, **changes).observe([], [], [], np.random.default_rng(0))


def builtin(hook, place=0, **settings):
    return Registry.load(settings=settings).providers(f"trap_{hook}")[place]


def sound(suite, folder):
    """The fixtures of a suite, its provider first."""
    summary = ImageSummary(datetime(2024, 1, 1, tzinfo=UTC), 1, 1e6, "A", 1.0)
    match suite:
        case "Accessor":
            return {"accessor": builtin("accessors"), "sample": write_fits(noise(), folder / "sample.fits")}
        case "ImageCheck":
            return {"check": checks.Elliptical(2), "good": noise(), "bad": noise(beam=Beam(90, 30))}
        case "SeriesCheck":
            return {"check": builtin("quality_checks", -1), "series": [summary] * 8 + [replace(summary, rms=9)]}
        case "Telescope":
            return {"telescope": Dish(), "plane": noise().plane}
        case "SourceFinder":
            return {"finder": builtin("source_finders")}
        case "Associator":
            return {"associator": builtin("associators")}
        case "Calibrator":
            return {"calibrator": builtin("calibrators", calibration={"correct_flux": True, "correct_position": True})}
        case "CandidateRule":
            return {"rule": builtin("candidate_rules", -1)}
        case "CandidateFlags":
            return {"flags": builtin("candidate_flags")}
        case "Metric":
            return {"metric": builtin("variability_metrics", -1)}
        case "Dialect":
            return {"dialect": builtin("database_dialects"), "url": f"sqlite:///{folder / 'suite.db'}"}
    return {
        "sink": builtin("alert_sinks", jsonl={"path": folder / "alerts.jsonl"}),
        "delivered": lambda: "".join(path.read_text() for path in folder.glob("*.jsonl")),
    }


def touching(real, plane):
    Path(f"{plane.url}.lock").touch()
    return real(plane)


def measured(**changes):
    def find(real, image, maps):
        found = real(image, maps)
        values = {name: change(getattr(found.measurements, name)) for name, change in changes.items()}
        return replace(found, measurements=replace(found.measurements, **values))

    return find


def flat_sky(_, new, old):
    distance = np.hypot(new.ra[:, None] - old.ra, new.dec[:, None] - old.dec) * 3600
    return Pairs(*np.nonzero(distance < 10), distance[distance < 10])


def unreduced(_, new, old):
    distance = sky.separation(new.ra[:, None], new.dec[:, None], old.ra, old.dec) * 3600
    return Pairs(*np.nonzero(distance < 10), distance[distance < 10])


def single_precision(real, connection, table, columns):
    real(connection, table, {**columns, "flux": [flux and float(f"{flux:.7g}") for flux in columns["flux"]]})


def committing(real, connection, table, columns):
    real(connection, table, columns)
    connection.connection.driver_connection.executescript("BEGIN")


def remembering(real, image, history):
    real.__self__.longest = max(history, getattr(real.__self__, "longest", []), key=len)
    return real(image, real.__self__.longest)


def counting(real, view):
    calls = real.__self__.calls = getattr(real.__self__, "calls", 0) + 1
    return Findings([replace(each, significance=each.significance * calls) for each in real(view).nominees])


FAULTS = [
    ("Accessor", "judges_by_content", "decline", lambda _, path: None if path.suffix == ".fits" else "no"),
    ("Accessor", "enforces_the_limits", "planes", lambda real, path, _: real(path, Limits())),
    ("Accessor", "window", "pixels", lambda real, plane, window=None: real(plane)),
    ("Accessor", "never_writes", "pixels", touching),
    ("Accessor", "describes", "planes", lambda real, *a: [replace(p, time=datetime(2024, 1, 1)) for p in real(*a)]),
    ("ImageCheck", "value_and_limit", "check", lambda real, image: Verdict(real(image).outcome, "bad")),
    ("ImageCheck", "leaves_the_pixels", "check", lambda real, image: image.pixels.fill(0) or real(image)),
    ("ImageCheck", "unknown", "check", lambda real, i: real(i) if i.plane.freq else Verdict("rejected", "no freq")),
    ("SeriesCheck", "only_the_last", "check", lambda real, i, h: real(i, h) if h else Verdict("rejected", "first")),
    ("SeriesCheck", "keeps_no_state", "check", remembering),
    ("Telescope", "only_its_own", "recognises", lambda *_: True),
    ("Telescope", "came_from", "describe", lambda _, plane: replace(plane, duration=8.0)),
    ("Telescope", "flags", "flags", lambda _, plane, found: np.zeros(len(found), bool)),
    ("SourceFinder", "honest_errors", "find", measured(ra_err=lambda error: error / 3600)),
    ("SourceFinder", "honest_errors", "find", measured(dec=lambda dec: dec + 10 / 3600)),
    ("SourceFinder", "honest_errors", "find", measured(int_flux=lambda flux: flux * 22.7)),
    ("SourceFinder", "order_and_sign", "force", lambda real, *a: replace(m := real(*a), peak_flux=abs(m.peak_flux))),
    ("SourceFinder", "neighbour", "force", lambda real, *a: real(*a[:4], np.empty(0), np.empty(0))),
    ("Associator", "anywhere", "associate", flat_sky),
    ("Associator", "many_to_many", "associate", unreduced),
    (
        "Calibrator",
        "removes",
        "calibrate",
        lambda real, *a: replace(c := real(*a), nodes=c.nodes._replace(east=-c.nodes.east)),
    ),
    ("Calibrator", "any_number", "calibrate", lambda real, *a: replace(real(*a), nodes=Corrections.constant(np.nan))),
    ("CandidateRule", "no_steady", "nominate", lambda *_: Findings()),
    ("CandidateRule", "all_that_it_keeps", "nominate", counting),
    ("CandidateFlags", "any_nominee", "doubts", lambda real, *a: real(*a)[1:]),
    ("CandidateFlags", "any_nominee", "doubts", lambda _, nominees, view: [[Doubt("Bad name", 0)] for _ in nominees]),
    ("Metric", "stands_alone", "values", lambda real, state: real(state) / state[:, 1].sum()),
    ("Metric", "undefined", "values", lambda real, state: np.nan_to_num(real(state), nan=np.inf)),
    ("Metric", "ordinary", "values", lambda real, state: real(state)[:, 0]),
    ("Dialect", "exactly", "insert", single_precision),
    ("Dialect", "an_update", "update", lambda *_: None),
    ("Dialect", "rolled_back", "update", committing),
    ("Dialect", "one_writer", "writer_lock", lambda *_: nullcontext()),
    ("AlertSink", "every_alert", "send", lambda real, alerts: real(alerts[:1])),
    (
        "AlertSink",
        "check_sends_nothing",
        "check",
        lambda _: str(next(Path().glob("*/")).joinpath("x.jsonl").write_text("hello")),
    ),
]


def run(suite, words, folder, method=None, fault=None):
    folder.mkdir()
    fixtures = sound(suite, folder)
    if fault:
        provider = next(iter(fixtures.values()))
        real = getattr(provider, method)
        setattr(provider, method, lambda *arguments: fault(real, *arguments))
    instance = getattr(testing, f"{suite}Suite")()
    (test,) = (getattr(instance, name) for name in dir(instance) if name.startswith("test_") and words in name)
    test(**{name: {"tmp_path": folder, **fixtures}[name] for name in inspect.signature(test).parameters})


@pytest.mark.parametrize(("suite", "words", "method", "fault"), FAULTS, ids=[f"{row[0]}-{row[1]}" for row in FAULTS])
def test_a_fault_fails_the_test_that_the_sound_provider_passes(suite, words, method, fault, tmp_path):
    with pytest.raises(AssertionError):
        run(suite, words, tmp_path / "broken", method, fault)
    run(suite, words, tmp_path / "sound")


def test_the_simulator_loads_no_suite():
    script = "import sys, trap_core.testing; assert not {'pytest', 'sqlalchemy'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

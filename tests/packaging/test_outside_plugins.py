import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.environment import ROOT
from trap_core.testing import Simulator, write_fits

TEMPLATE = "contrib/plugin-template"


def test_the_template_is_used_only_when_named(environment):
    environment.install(TEMPLATE)
    field = Simulator(size=64, telescope="EXAMPLE")
    for epoch, flagged in enumerate([0.1, 0.4]):
        image = field.observe(field.ra, field.dec, 0.05, np.random.default_rng(epoch), epoch)
        write_fits(image, Path(f"{epoch}.fits"), {"NDUMPS": 30, "FLAGFRAC": flagged})

    assert environment.trap("run", "0.fits", "1.fits", "--db", "plain.db").stderr.count("--plugins example") == 1
    assert [row["status"] for row in environment.export("images", "--db", "plain.db")] == ["processed"] * 2

    environment.trap("run", "0.fits", "1.fits", "--plugins", "example", "--set", "example.max_flagged=0.3")
    good, bad = environment.export("images")
    assert (good["status"], float(good["duration"]), bad["status"]) == ("processed", 60, "rejected")
    assert "the flagged fraction is 0.4, above the limit of 0.3" in bad["reason"]


def test_the_templates_own_tests_pass_outside_the_checkout(environment):
    environment.install(TEMPLATE, also=["pytest"])
    shutil.copytree(ROOT / TEMPLATE / "tests", "tests", ignore=shutil.ignore_patterns("__pycache__"))
    assert " passed" in environment.succeed(environment.bin / "pytest", "-q", "tests").stdout


def test_an_outside_finder_associator_and_metric_replace_and_join_ours(environment):
    environment.install("tests/packaging/outsider")
    field, rng = Simulator(size=128), np.random.default_rng(0)
    for epoch, flux in enumerate([0.5, 0.9, 0.7]):
        # Our finder would also find the fainter source, and our associator would not follow the one that moves.
        ra, dec = field.grid.to_sky([30 + 30 * epoch, 64], [40, 90])
        write_fits(field.observe(ra, dec, [flux, 0.1], rng, epoch), Path(f"{epoch}.fits"))
    environment.trap("run", "0.fits", "1.fits", "2.fits", "--plugins", "outsider")
    (source,) = environment.export("sources")
    assert (source["n_points"], source["n_detections"]) == ("3", "3")
    assert float(source["highest_flux"]) == pytest.approx(0.9, abs=0.005)
    assert float(source["v"]) == pytest.approx(0.2 / 0.7, abs=0.005)


def test_an_outside_calibrator_rule_and_flag_replace_ours(environment):
    environment.install("tests/packaging/outsider")
    field, rng = Simulator(size=128), np.random.default_rng(0)
    ra, dec = field.grid.to_sky([30, 64, 100], [30, 64, 100])
    for epoch in range(3):
        # Our rules would nominate the new source, and neither of the steady ones.
        write_fits(field.observe(ra, dec, [0.5, 0.1, 0.5 * (epoch == 2)], rng, epoch), Path(f"{epoch}.fits"))
    environment.trap("run", "*.fits", "--plugins", "referee", "--without", "rules,flags", "--set", "jsonl.path=sent")
    bright, faint = environment.export("candidates")
    assert (bright["source_id"], bright["flags"], faint["source_id"], faint["flags"]) == ("1", "", "2", "faint")
    assert json.loads(faint["flag_values"]) == {"faint": pytest.approx(0.2, abs=0.01)}
    assert [json.loads(line)["source_id"] for line in Path("sent").read_text().splitlines()] == [1]

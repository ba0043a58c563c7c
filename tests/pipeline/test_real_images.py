import json
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support.cli import rows, trap
from tests.support.pipeline import PAPER, run
from trap_core import sky

STEADY = [(150.0, -30.0), (149.98332, -29.97778), (149.98332, -30.01611), (150.02053, -30.01611)]
NEW = [(150.0205, -29.9778), (150.0205, -30.0), (150.00385, -30.0)]


def test_the_afterglow_of_grb_130427a_is_an_unflagged_variable(samples):
    result = trap("run", samples / "ami/ami-la.image", samples / "ami/SWIFT_554620-130504.fits")
    assert "1 variable" in result.stderr
    assert result.stderr.count("--plugins ami") == 1
    assert len(rows("export", "sources")) == 1
    assert [float(row["peak_flux"]) for row in rows("export", "lightcurves")] == pytest.approx(
        [0.91e-3, 0.5e-3], rel=0.05
    )
    assert [(row["kind"], row["flags"]) for row in rows("export", "candidates")] == [("variable", "")]


@pytest.mark.parametrize("plugins", [[], ["ami"]])
def test_the_whole_ami_folder_gives_the_same(samples, plugins):
    archive = run(samples / "ami", plugins=plugins)
    (candidate,) = archive.candidates()
    assert (candidate["kind"], candidate["flags"]) == ("variable", "")
    assert (candidate["ra"], candidate["dec"]) == pytest.approx((173.137, 27.699), abs=0.002)
    assert sorted(archive.images()["status"]) == ["processed"] * 3 + ["rejected"]


def nearest(table, positions):
    apart = sky.separation(np.array(table["ra"])[:, None], np.array(table["dec"])[:, None], *np.transpose(positions))
    assert apart.min(axis=1).max() * 3600 < 2
    return sorted(apart.argmin(axis=1))


@pytest.mark.parametrize("settings", [{}, PAPER])
def test_the_vast_series_gives_seven_light_curves_and_three_new_sources(samples, settings):
    archive = run(samples / "vast-simulated", settings=settings)
    assert nearest(archive.sources(), STEADY + NEW) == list(range(7))
    candidates = archive.candidates()
    likely = candidates[candidates["kind"] == "likely"]
    assert nearest(likely, NEW) == [0, 1, 2]
    assert set(candidates["source_id"]) == set(likely["source_id"])
    for source in likely["source_id"] if not settings else ():
        first = archive.lightcurves(source=source)[0]
        assert (first["kind"], first["image_id"]) == ("backfill", 1)
        assert abs(first["peak_flux"]) < 0.01


def test_on_vlass_only_the_real_variable_raises_an_alert(samples):
    summary = trap_core.run(samples / "vlass", settings={"jsonl.path": "alerts.jsonl"})
    alerts = [json.loads(line) for line in Path("alerts.jsonl").read_text().splitlines()]
    assert [(each["ra"], each["dec"]) for each in alerts] == [pytest.approx((339.16198, 7.1191), abs=3e-4)]
    assert (summary.unreadable, summary.left_out) == (0, 3)


def test_swift_j1727_fades_beside_its_ejecta(samples):
    trap_core.run(samples / "meerkat", settings={"jsonl.path": "alerts.jsonl"})
    (alert,) = (json.loads(line) for line in Path("alerts.jsonl").read_text().splitlines())
    assert (alert["ra"], alert["dec"]) == pytest.approx((261.93046, -16.20533), abs=5e-4)

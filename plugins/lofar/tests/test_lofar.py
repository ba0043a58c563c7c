import json
import shutil
import sys
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support.telescopes import Setup
from trap_core.contracts import Beam
from trap_core.testing import Simulator, write_fits

HBA = Simulator(size=128, telescope="LOFAR", ra=212.8, dec=52.2, freq=150e6, bandwidth=2e6, rms=0.01)
KEYWORDS = {"ANTENNA": "HBA_DUAL_INNER", "NCORE": 48, "NREMOTE": 0, "NINTL": 0, "TAU_TIME": 600}
# SEFD / √(2 N (N − 1) B t), for 48 equal stations of 2.97 kJy.
THEORY = 2970 / np.sqrt(2 * 48 * 47 * 2e6 * 600)
SOLSTICE_NOON = datetime(2020, 6, 20, 12, tzinfo=UTC)
BAD = {
    "lofar.noise": ({"rms": 200 * THEORY}, 200, 80),
    "undersampled": ({"beam": Beam(20, 13)}, 1.3, 1.4),
    "lofar.oversampled": ({"beam": Beam(320, 300)}, 32, 30),
    "lofar.elliptical": ({"beam": Beam(75, 30)}, 2.5, 2),
    "lofar.bright_source Cas A": ({"ra": 350.866, "dec": 63.812}, 5, 10),
    "lofar.bright_source the Sun": ({"ra": 89.3, "dec": 28.44, "start": SOLSTICE_NOON}, 5, 10),
}
CASA = "lofar/L55596.img.restored.corr"
WSCLEAN = "lofar/GRB201006A-t0002-image-pb.fits"


def test_a_good_image_passes_every_check():
    setup = Setup("lofar")
    image = setup.simulate(HBA, KEYWORDS)
    assert setup.verdicts(image, "rejected") == setup.verdicts(image, "unchecked") == {}
    assert setup.verdicts(image, "passed")["lofar.noise"].value == pytest.approx(image.rms / THEORY, rel=0.01)


@pytest.mark.parametrize("case", BAD)
def test_a_bad_image_is_rejected_with_value_and_limit(case):
    (name, _, words), (changes, value, limit) = case.partition(" "), BAD[case]
    setup = Setup("lofar")
    found = setup.verdicts(setup.simulate(HBA, KEYWORDS, **changes), "rejected")
    assert list(found) == [name]
    assert (found[name].value, found[name].limit) == (pytest.approx(value, rel=0.15), limit)
    assert words in found[name].message
    other = setup.simulate(HBA, KEYWORDS, **changes, telescope="MWA")
    assert set(setup.verdicts(other, "rejected")) <= {"undersampled"}


def test_noise_below_theory_is_rejected():
    setup = Setup("lofar")
    assert setup.verdicts(setup.simulate(HBA, KEYWORDS, rms=THEORY / 2), "rejected")["lofar.noise"].limit == 1


def test_the_sun_harms_nothing_at_night():
    setup = Setup("lofar")
    image = setup.simulate(HBA, KEYWORDS, ra=89.3, dec=33, start=SOLSTICE_NOON.replace(hour=23))
    assert setup.verdicts(image, "rejected") == {}


@pytest.mark.parametrize(
    ("header", "settings", "duration", "bandwidth"),
    [
        ({"TAU_TIME": "11.5", "END_UTC": "2024-01-01T00:10:00"}, {}, 11.5, 2e6),
        ({"END_UTC": "2024-01-01 00:10:00", "RESTBW": 4e6, "SUBBANDS": 3}, {}, 600, 4e6),
        ({"END_UTC": "2026-01-01T00:00:00", "SUBBANDS": 10, "SUBBANDW": 156250}, {}, None, 1562500),
        ({"END_UTC": "soon", "TAU_TIME": -1, "RESTBW": "nan", "SUBBANDS": 0}, {}, None, 2e6),
        ({"TAU_TIME": 5, "RESTBW": 4e6}, {"lofar.duration": 7, "lofar.subbands": 2}, 7, 390625),
        ({}, {"lofar.duration": 7, "image.duration": 9, "lofar.bandwidth": 3e6}, 9, 3e6),
    ],
)
def test_added_keywords_and_settings(header, settings, duration, bandwidth):
    plane = Setup("lofar", settings).simulate(HBA, header).plane
    assert (plane.duration, plane.bandwidth) == (duration, bandwidth)


def test_a_cubes_channels_keep_their_own_width():
    from astropy.io import fits

    header = fits.getheader(write_fits(HBA.image(np.ones((128, 128))), "cube.fits", {"RESTBW": 6e6}))
    fits.writeto("cube.fits", np.ones((1, 3, 128, 128), np.float32), header, overwrite=True)
    assert [plane.bandwidth for plane in Setup("lofar").reader.planes(Path("cube.fits"))] == [2e6] * 3


@pytest.mark.parametrize(
    ("header", "changes", "setting"),
    [
        ({"TAU_TIME": None}, {}, "lofar.duration"),
        ({"NCORE": 1}, {}, "lofar.core_stations"),
        ({"NCORE": "many"}, {}, "lofar.core_stations"),
        ({"ANTENNA": "LBA_OUTER"}, {}, "lofar.antenna_set"),
        ({"ANTENNA": None}, {"freq": 60e6}, "lofar.antenna_set"),
        ({}, {"freq": 1.4e9}, "image.freq"),
    ],
)
def test_what_cannot_be_known_is_said_and_rejects_nothing(header, changes, setting):
    setup = Setup("lofar")
    image = setup.simulate(HBA, {**KEYWORDS, **header}, rms=1e3, **changes)
    assert setup.verdicts(image, "rejected") == {}
    assert setting in setup.verdicts(image, "unchecked")["lofar.noise"].message


def test_the_table_can_supply_everything():
    table = {"antenna_set": "HBA_DUAL_INNER", "core_stations": 40, "remote_stations": 8, "duration": 600}
    setup = Setup("lofar", {"lofar": table})
    image = setup.simulate(HBA)
    assert setup.verdicts(image, "passed")["lofar.noise"].value == pytest.approx(image.rms / THEORY, rel=0.01)


@pytest.mark.parametrize(
    "table",
    [{"min_noise_ratio": 90}, {"antenna_set": "MBA"}, {"core_stations": -1}, {"bandwidth": 1e6, "subbands": 2}],
)
def test_nonsense_is_refused(table):
    with pytest.raises(trap_core.ConfigError, match=next(iter(table))):
        Setup("lofar", {"lofar": table})


def test_the_real_subtables(samples):
    pytest.importorskip("trap_casa")
    plane = Setup("lofar").read(samples / CASA).plane
    # Of the 51 antennas listed, six remote ones have no visibilities.
    assert [plane.header[key] for key in ("ANTENNA", "NCORE", "NREMOTE", "NINTL")] == ["HBA_DUAL", 42, 3, 0]
    assert (plane.duration, plane.bandwidth) == (None, pytest.approx(1.941e6, rel=1e-3))
    assert any("START and END" in warning for warning in plane.warnings)
    assert json.loads(json.dumps(dict(plane.header))) == plane.header


def test_sound_subtables_give_the_time_that_was_observed(samples):
    tables = pytest.importorskip("casacore.tables")
    copy = Path(shutil.copytree(samples / CASA, "copy.image", copy_function=shutil.copyfile))
    for folder in [copy, *filter(Path.is_dir, copy.rglob("*"))]:
        folder.chmod(0o755)
    with tables.table(str(copy / "LOFAR_ORIGIN"), readonly=False, ack=False) as origin:
        start = origin.getcell("START", 0)
        origin.addrows(2)
        # Two subbands of one snapshot, and a second snapshot an hour later.
        origin.putcol("START", start + np.array([0.0, 0, 3600]))
        origin.putcol("END", start + np.array([120.0, 120, 3720]))
    setup = Setup("lofar")
    image = setup.read(copy)
    assert image.plane.duration == 240
    assert setup.verdicts(image, "unchecked") == {}


def test_without_the_casa_plugin_a_folder_is_described_by_its_header_alone(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "trap_casa", None)
    plane = replace(HBA.image(np.zeros((128, 128))).plane, url=str(tmp_path), header={"TAU_TIME": 5})
    assert Setup("lofar").reader.complete(plane).duration == 5


def test_a_run_processes_the_real_images_and_says_what_it_could_not_check(samples, caplog):
    pytest.importorskip("trap_casa")
    trap_core.run([samples / CASA, samples / WSCLEAN], db="real.db", plugins=["lofar"])
    assert list(trap_core.Archive("real.db").images()["status"]) == ["processed"] * 2
    assert "lofar.duration" in caplog.text
    assert "lofar.core_stations" in caplog.text


def test_a_run_stores_each_rejection():
    rng = np.random.default_rng(1)
    for epoch, (changes, _, _) in enumerate([({}, 0, 0), *BAD.values()]):
        image = replace(HBA, cadence=60, **changes).observe([], [], [], rng, epoch)
        write_fits(image, Path(f"{epoch}.fits"), KEYWORDS)
    trap_core.run(["*.fits"], db="bad.db", plugins=["lofar"])
    good, *bad = sorted(trap_core.Archive("bad.db").images(), key=lambda row: row["url"])
    assert good["status"] == "processed"
    for row, (_, _, limit) in zip(bad, BAD.values(), strict=True):
        assert row["status"] == "rejected"
        assert f"the limit of {limit}" in row["reason"]


@pytest.mark.parametrize(("origin", "seconds", "early"), [("WSClean", 8, 4), ("WSClean", None, 0), ("CASA", 8, 0)])
def test_wsclean_dates_the_middle_of_the_first_integration(origin, seconds, early):
    header = {"ORIGIN": origin, "END_UTC": "2024-01-01T00:10:00"}
    plane = Setup("lofar", {"lofar.integration": seconds}).simulate(HBA, header).plane
    assert ((HBA.start - plane.time).total_seconds(), plane.duration) == (early, 600 + early)


def test_all_sky_images_are_left_to_their_own_plugin(caplog):
    pytest.importorskip("trap_aartfaac")
    image = replace(HBA, beam=Beam(90, 30)).observe([], [], [], np.random.default_rng(0))
    path = write_fits(image, Path("sky.fits"), {"INSTRUME": "AARTFAAC"})
    assert trap_core.run(path, plugins="lofar").processed == 1
    assert "--plugins aartfaac" in caplog.text
    trap_core.run(path, db="both.db", plugins="lofar,aartfaac")
    assert trap_core.Archive("both.db").images()["duration"].tolist() == [1]

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from tests.support.cli import rows, trap
from tests.support.pipeline import PAPER, SMALL, curves, kinds, on_disk, plugin, run, run_scripted, scripted, series
from trap_core import ConfigError, sky
from trap_core.contracts import Image, Metric


def test_stored_statistics_equal_a_direct_computation_from_the_export():
    rng = np.random.default_rng(0)
    fluxes = rng.uniform(0, 60, (12, 5)) * (np.arange(12)[:, None] >= [0, 0, 3, 5, 0])
    x, y = [20, 50, 80, 100, 30], [20, 90, 40, 100, 60]
    images = series(fluxes, x, y) + series(fluxes / 2, x, y, replace(SMALL, freq=3e9, rms=2e-3), seed=1)
    run(images)
    points, sources = rows("export", "lightcurves"), rows("export", "sources")
    assert len(sources) == 10
    assert {point["kind"] for point in points} == {"blind", "forced", "backfill"}
    for source in sources:
        own = [point for point in points if all(point[key] == source[key] for key in ("source_id", "band_id"))]
        flux, err, peak, peak_err = (
            np.array([float(point[name]) for point in own])
            for name in ("int_flux", "int_flux_err", "peak_flux", "peak_flux_err")
        )
        for count in range(2, len(own) + 1):
            some, weights = flux[:count], err[:count] ** -2
            chi_square = np.sum(weights * (some - np.average(some, weights=weights)) ** 2)
            assert float(own[count - 1]["eta"]) == pytest.approx(chi_square / (count - 1), rel=1e-9)
        expected = {
            "n_points": len(own),
            "n_detections": sum(point["kind"] == "blind" for point in own),
            "mean_peak_flux": peak.mean(),
            "mean_int_flux": flux.mean(),
            "weighted_peak_flux": np.average(peak, weights=peak_err**-2),
            "weighted_int_flux": np.average(flux, weights=weights),
            "v": flux.std(ddof=1) / flux.mean(),
            "eta": chi_square / (len(own) - 1),
            "p_variable": stats.chi2.cdf(chi_square, len(own) - 1),
        }
        assert {name: float(source[name]) for name in expected} == pytest.approx(expected, rel=1e-9)
        assert own[0]["v"] == own[0]["eta"] == ""
    with closing(sqlite3.connect("trap.db")) as connection:
        octaves = [row[0] for row in connection.execute("SELECT eta_octave FROM curves ORDER BY source_id, band_id")]
    assert octaves == [round(np.log2(float(source["eta"]))) for source in sources]


def test_a_source_seen_once_expires_and_a_detection_revives_it():
    images = [scripted(n, [(0, 0, 0.07)] if n in (0, 6) else []) for n in range(12)]
    assert curves(run_scripted(images, settings={"association.expire_after": 3})) == {
        1: [0.07, 0, 0, 0, 0.07] + [0] * 5
    }


def test_a_likely_transient_does_not_expire():
    images = [scripted(n, [(0, 0, 1)] if n == 1 else []) for n in range(8)]
    assert curves(run_scripted(images, settings={"association.expire_after": 2})) == {1: [1] + [0] * 6}


def test_only_steps_that_cover_a_source_count_towards_expiry():
    elsewhere = replace(SMALL, ra=10)
    images = [scripted(0, [(0, 0, 0.07)]), *(scripted(n, [], elsewhere) for n in range(1, 6))]
    images += [scripted(n) for n in range(6, 10)]
    assert curves(run_scripted(images, settings={"association.expire_after": 2})) == {1: [0.07, 0, 0]}


def test_overlapping_pointings_measure_a_source_only_where_it_is_and_make_no_candidate():
    rng = np.random.default_rng(1)
    pointings = SMALL, replace(SMALL, dec=SMALL.dec + 600 / 3600)
    ra, dec = sky.shifted(SMALL.ra, SMALL.dec, np.zeros(3), np.array([-400, 300, 1000]))
    archive = run([pointings[n % 2].observe(ra, dec, 0.05, rng, n) for n in range(6)])
    assert sorted(archive.sources()["n_points"]) == [3, 3, 6]
    assert kinds(archive) == []


def test_a_source_found_in_one_band_is_forced_in_all_planes_of_its_step():
    archive = run(series([[0]], 60, 60) + series([[30]], 60, 60, replace(SMALL, freq=3e9), seed=1))
    assert archive.lightcurves()["kind"].tolist() == ["forced", "blind"]


def test_monitored_positions_are_measured_apart_from_their_counterpart_and_share_its_alert(tmp_path):
    (ra, other_ra), (dec, other_dec) = SMALL.grid.to_sky([40, 90], [40, 90])
    (tmp_path / "list.csv").write_text(f"name,ra,dec\n=flare,{ra},{dec}\nquiet,{other_ra},{other_dec}\nfar,1,2\n")
    images = on_disk(series([[0], [0], [0], [40], [0]] + [[0]] * 3, 40, 40), tmp_path / "in")
    settings = {"jsonl.path": "alerts.jsonl", "association.expire_after": 2}
    run(images[:2], monitor="list.csv", settings=settings)
    run(images[2:5], monitor="list.csv", settings=settings)
    archive = run(images[5:], settings=settings)
    sources = archive.sources()
    assert sources["name"].tolist() == ["=flare", "quiet", "far", ""]
    assert sources["n_points"].tolist() == [8, 8, None, 8]
    monitored = archive.lightcurves(source=1)
    assert set(monitored["kind"]) == {"monitor"}
    assert not any(monitored["flags"])
    assert monitored["peak_flux"][3] == pytest.approx(0.04, abs=0.004)
    assert kinds(archive) == [(1, "variable"), (4, "likely"), (4, "variable")]
    (alert,) = (tmp_path / "alerts.jsonl").read_text().splitlines()
    assert json.loads(alert)["name"] == "=flare"


def test_a_place_keeps_all_its_names(tmp_path):
    (tmp_path / "list.csv").write_text("name,ra,dec\nalpha,150.01,30.03\nbeta,150.01,30.03\nalpha,150.01,30.03\n")
    archive = run(series([[0]], 40, 40), monitor="list.csv")
    trap("monitor", "add", 150.01, 30.03, "--name", "gamma")
    assert archive.sources()["name"].tolist() == ["alpha = beta = gamma"]


def test_monitor_add_measures_the_whole_dataset(tmp_path):
    telescope = replace(SMALL, dec=-30)
    paths = on_disk(series([[2]] * 15, 70, 50, telescope), tmp_path / "images")
    archive = run(paths[:14])
    ra, dec = telescope.grid.to_sky(70, 50)
    assert "14 measurements" in trap("monitor", "add", float(ra), float(dec), "--name", "faint").stderr
    assert "0 new positions" in trap("monitor", "add", float(ra), float(dec)).stderr
    run(paths)
    assert archive.lightcurves()["kind"].tolist() == ["backfill"] * 14 + ["monitor"]
    assert archive.sources()["mean_int_flux"][0] == pytest.approx(2e-3, abs=1e-3)
    assert len(archive.sources(as_of=14)) == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_polarised_flare_is_recovered_with_its_sign(sign):
    total = np.array([[20], [20], [100], [20]])
    circular = series(sign * 0.6 * (total - 20), 64, 64, replace(SMALL, stokes="V"), seed=1)
    archive, alone = run(series(total, 64, 64) + circular), run(series(total, 64, 64), db="alone.db")
    points = archive.lightcurves()
    v = points[points["stokes"] == "V"]
    assert v["peak_flux"].tolist() == pytest.approx([0, 0, sign * 0.048, 0], abs=0.004)
    assert set(v["kind"]) == {"forced"}
    assert archive.sources()["stokes"].tolist() == ["I", "V"]
    assert all(archive.sources()[0][name] == alone.sources()[0][name] for name in ("ra", "mean_int_flux", "v", "eta"))
    assert archive.candidates()["stokes"].tolist() == ["I"]


def test_a_source_on_blank_pixels_gets_no_measurement():
    images = series([[30]] * 3, 30, 30)
    holed = images[1].pixels.copy()
    holed[10:50, 10:50] = np.nan
    archive = run([images[0], Image(images[1].plane, holed), images[2]], settings=PAPER)
    assert archive.lightcurves()["image_id"].tolist() == [1, 3]


class Highest(Metric):
    name = "highest"
    columns = ("highest",)
    state_size = 1

    def update(self, state, points):
        return np.maximum(state, points.flux[:, None])

    def values(self, state):
        return state


def test_a_metric_enabled_later_is_rebuilt_by_replay():
    metric = plugin("highest", trap_variability_metrics=lambda: [Highest()])
    images = [scripted(n, [(0, 0, flux), (200, 0, 10 - flux)]) for n, flux in enumerate([2, 7, 3, 4])]
    assert "highest" not in run_scripted(images[:3]).sources().colnames
    assert run_scripted(images[:3], metric).sources()["highest"].tolist() == [7, 8]
    later, throughout = run_scripted(images, metric).sources(), run_scripted(images, metric, db="other.db").sources()
    assert later.pformat() == throughout.pformat()


def test_a_metric_cannot_take_an_existing_column():
    clash = type("Clash", (Highest,), {"columns": ("eta",)})
    with pytest.raises(ConfigError, match="both give the column 'eta'"):
        run_scripted([scripted(0)], plugin("clash", trap_variability_metrics=lambda: [clash()]))

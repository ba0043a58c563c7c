import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.support.cli import rows
from tests.support.pipeline import PAPER, SMALL, kinds, on_disk, run, run_scripted, scripted, series
from trap_core import sky
from trap_core.contracts import Image

ALERTS = {"jsonl.path": "alerts.jsonl"}


def alerts():
    path = Path("alerts.jsonl")
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def sloped(flux, x, epoch, depth=1.0):
    """Noise that rises from 1 to 3 times the rms along x."""
    rng = np.random.default_rng(epoch)
    noise = depth * SMALL.rms * np.linspace(1, 3, 256) * replace(SMALL, size=256).noise(rng)
    telescope = replace(SMALL, size=256)
    return telescope.image(noise + telescope.sources(*telescope.grid.to_sky(x, 128), flux * SMALL.rms), epoch)


@pytest.mark.parametrize(("flux", "kind"), [(7, None), (17, "marginal"), (40, "likely")])
def test_the_papers_rule_uses_the_lowest_and_highest_rms(flux, kind):
    archive = run([sloped(0, 20, 0), sloped(flux, 20, 1, depth=0.2)], settings=PAPER)
    assert len(archive.sources()) == 1
    assert kinds(archive) == ([(1, kind)] if kind else [])


def test_one_deep_earlier_image_makes_it_likely_though_the_paper_prints_all():
    images = [sloped(0, 20, 0, depth=10), sloped(0, 20, 1), sloped(0, 20, 2, depth=10), sloped(40, 20, 3)]
    assert kinds(run(images, settings={**PAPER, "quality.enabled": False})) == [(1, "likely")]


def test_local_noise_makes_the_same_source_likely_where_the_image_was_quiet():
    assert (1, "likely") in kinds(run([sloped(0, 20, 0), sloped(17, 20, 1, depth=0.2)]))


def test_a_first_image_or_new_sky_or_a_new_band_makes_no_candidate():
    elsewhere, other_band = replace(SMALL, ra=10), replace(SMALL, freq=3e9)
    images = [
        scripted(0, [(0, 0, 1)]),
        scripted(1, [(0, 0, 1)], elsewhere),
        scripted(2, [(0, 0, 1), (300, 0, 1)], other_band),
    ]
    assert kinds(run_scripted(images)) == []


@pytest.mark.parametrize("settings", [{}, PAPER])
def test_an_earlier_image_that_is_blank_there_does_not_count(settings):
    before, after = series([[40], [40]], 30, 30)
    holed = before.pixels.copy()
    holed[:60, :60] = np.nan
    assert kinds(run([Image(before.plane, holed), after], settings=settings)) == []


def test_a_source_outside_the_earlier_searched_area_is_no_candidate():
    shifted = replace(SMALL, dec=SMALL.dec - 500 / 3600)
    rng, position = np.random.default_rng(0), SMALL.grid.to_sky(64, 10)
    images = [SMALL.observe(*position, 0.04, rng, 0), shifted.observe(*position, 0.04, rng, 1)]
    archive = run(images, settings={**PAPER, "sourcefinder.margin_pixels": 20})
    assert (len(archive.sources()), kinds(archive)) == (1, [])


def test_an_old_image_is_found_behind_many_that_do_not_cover_the_position():
    images = [scripted(n) for n in range(40)]
    for image in images[1:]:
        image.pixels[:, 80:] = np.nan
    images[0].pixels[:] *= 2
    assert kinds(run_scripted([*images, scripted(40, [(-400, 0, 1)])])) == [(1, "likely")]


@pytest.mark.parametrize("offset", [-2.0, -0.6, 0.4, 1.5, 3.0])
def test_a_bright_source_cut_by_the_edge_is_no_candidate(offset):
    rng = np.random.default_rng(1)
    position = SMALL.grid.to_sky(64, offset)
    whole = replace(SMALL, dec=SMALL.dec - 300 / 3600)
    order = [SMALL, whole, SMALL, whole, SMALL]
    assert kinds(run([each.observe(*position, 0.5, rng, n) for n, each in enumerate(order)])) == []


def test_backfill_shows_the_rise_and_as_of_shows_what_was_known(tmp_path):
    archive = run(
        on_disk(series([[0]] * 5 + [[2], [30]], 50, 70), tmp_path / "in"), settings={"transients.backfill_depth": 4}
    )
    curve = archive.lightcurves()
    assert curve["kind"].tolist() == ["backfill"] * 4 + ["blind"]
    assert curve["image_id"].tolist() == [3, 4, 5, 6, 7]
    assert curve["peak_flux"].tolist() == pytest.approx([0, 0, 0, 0.002, 0.03], abs=0.0035)
    assert len(archive.lightcurves(as_of=6)) == len(archive.measurements(as_of=6)) == 0


def test_a_source_that_was_there_all_along_is_no_candidate():
    images = series([[3.5]] * 6, 50, 70)
    deep = replace(SMALL, rms=SMALL.rms / 3)
    images.append(deep.observe(*SMALL.grid.to_sky(50, 70), 3.5 * SMALL.rms, np.random.default_rng(9), 6))
    archive = run(images)
    assert (len(archive.sources()), kinds(archive)) == (1, [])


@pytest.mark.parametrize(("store", "points"), [({}, 1), ({"pixels.url": "store"}, 3)])
def test_with_the_files_gone_it_uses_the_store_or_else_the_noise_grid(tmp_path, caplog, store, points):
    paths = on_disk(series([[0], [0], [30]], 50, 70), tmp_path / "in")
    run(paths[:2], settings=store)
    for path in paths[:2]:
        path.unlink()
    archive = run(paths[2:], settings=store)
    assert len(archive.lightcurves()) == points
    assert (1, "likely") in kinds(archive)
    assert ("can no longer be read" in caplog.text) == (not store)


def test_a_file_that_now_holds_another_epoch_is_not_back_filled(tmp_path):
    first, second = series([[0], [30]], 50, 70)
    run(on_disk([first], tmp_path / "in"))
    assert run(on_disk([second], tmp_path / "in")).lightcurves()["kind"].tolist() == ["blind"]


def test_a_noise_spike_followed_by_zeros_is_no_variable_and_raises_no_alert():
    archive = run_scripted([scripted(n, [(0, 0, 0.073)] if n == 1 else []) for n in range(6)], settings=ALERTS)
    assert archive.sources()["eta"][0] > 5
    assert (kinds(archive), alerts()) == ([(1, "marginal")], [])


def test_marginal_candidates_raise_an_alert_when_asked():
    run_scripted([scripted(0), scripted(1, [(0, 0, 0.073)])], settings={**ALERTS, "alerts.kinds": ["marginal"]})
    assert [alert["kind"] for alert in alerts()] == ["marginal"]


def test_the_papers_variable_can_lapse_and_return_with_one_alert():
    fluxes = [1, 1.4, 1.2, 1.2, 1.2, 3]
    images = [scripted(n, [(0, 0, flux)]) for n, flux in enumerate(fluxes)]
    archive = run_scripted(images, settings={**ALERTS, **PAPER})
    assert [len(kinds(archive, as_of=step)) for step in range(1, 7)] == [0, 1, 0, 0, 0, 1]
    assert [(alert["kind"], alert["step"]) for alert in alerts()] == [("variable", 2)]


def test_one_event_raises_one_alert_and_a_return_cites_it():
    fluxes = [0, 1, 2, 0, 0, 0, 0, 3, 1]
    images = [scripted(n, [(0, 0, flux)] if flux else []) for n, flux in enumerate(fluxes)]
    archive = run_scripted(images, settings={**ALERTS, "transients.quiet_points": 3})
    first, second = alerts()
    assert kinds(archive) == [(1, "likely"), (1, "variable")]
    assert (first["kind"], first["step"], first["previous_id"]) == ("likely", 2, None)
    assert (second["step"], second["previous_id"]) == (8, first["alert_id"])
    assert [point["flux"] for point in second["light_curve"]] == fluxes[1:8]


def test_the_error_fraction_changes_the_decision_but_not_the_stored_values():
    images = [scripted(n, [(0, 0, flux)]) for n, flux in enumerate([1, 1.5])]
    plain = run_scripted(images)
    cautious = run_scripted(images, db="other.db", settings={"transients.flux_error_fraction": 0.1})
    assert (kinds(plain), kinds(cautious)) == ([(1, "variable")], [])
    assert plain.sources()["eta"][0] == cautious.sources()["eta"][0] == pytest.approx(1250)


def flag_values(archive, kind="likely"):
    return [json.loads(row["flag_values"] or "{}") for row in archive.candidates() if row["kind"] == kind]


def test_a_candidate_near_a_bright_source_is_flagged_ranked_last_and_silent():
    images = [scripted(0, [(0, 0, 30)]), scripted(1, [(0, 0, 30), (200, 0, 1), (-600, -600, 0.5)])]
    archive = run_scripted(images, settings=ALERTS)
    assert archive.candidates()["source_id"].tolist() == [3, 2]
    assert flag_values(archive) == [{}, {"near_bright": 30}]
    assert [alert["source_id"] for alert in alerts()] == [3]
    run_scripted(images, db="asked.db", settings={**ALERTS, "alerts.flagged": True})
    assert {"near_bright": 30} in [alert["flags"] for alert in alerts()]


def test_negative_edge_and_extended_flags_carry_their_numbers():
    telescope, rng = replace(SMALL, size=256), np.random.default_rng(2)
    ra, dec = telescope.grid.to_sky([60, 68, 200, 128], [60, 60, 2, 190])
    pixels = telescope.sources(ra[:3], dec[:3], [0.02, -0.02, 0.04])
    pixels += telescope.sources(ra[3], dec[3], 0.04, replace(SMALL.beam, major=90, minor=80))
    images = [telescope.image(n * pixels + telescope.rms * telescope.noise(rng), n) for n in (0, 1)]
    found = {name: value for flags in flag_values(run(images)) for name, value in flags.items()}
    # A difference of two images has √2 times the noise of each.
    assert found["negative"] == pytest.approx(20 / np.sqrt(2), abs=3)
    assert found["edge"] == pytest.approx(0.5, abs=0.15)
    assert found["extended"] > 5


def test_many_new_sources_in_one_image_are_flagged():
    crowd = [(east, north, 1) for east in range(-500, 501, 250) for north in range(-500, 501, 250)]
    archive = run_scripted([scripted(0), scripted(1, crowd), scripted(2)], settings=ALERTS)
    assert flag_values(archive) == flag_values(archive, "variable") == [{"many_new": 25}] * 25
    assert alerts() == []


def test_candidates_are_matched_against_the_users_catalogue(tmp_path):
    """Ten other entries within 1000″ make the chance of one within 10″ a thousandth."""
    ra, dec = sky.shifted(SMALL.ra, SMALL.dec, np.array([10, *range(100, 1001, 100)]), np.zeros(11))
    lines = [f"PSR {n},{ra[n]},{dec[n]}" for n in range(11)]
    (tmp_path / "known.csv").write_text("\n".join(["name,ra,dec", *lines]))
    images = [scripted(0), scripted(1, [(0, 0, 1), (0, 400, 0.5)])]
    run_scripted(images, settings={**ALERTS, "crossmatch.catalogues": ["known.csv"]})
    run_scripted(images, db="plain.db")
    matched, unmatched = exported = rows("export", "candidates")
    assert (matched["match_name"], matched["match_catalogue"], unmatched["match_name"]) == ("PSR 0", "known.csv", "")
    assert (float(matched["match_separation"]), float(matched["match_chance"])) == pytest.approx((10, 1e-3), rel=1e-3)
    assert alerts()[0]["matches"][0]["name"] == "PSR 0"
    assert rows("export", "candidates", "--db", "plain.db", "--set", "crossmatch.catalogues=known.csv") == exported


def test_a_field_in_which_most_sources_flare_at_once_is_not_taken_for_a_calibration_error():
    grid = [(east, north) for east in range(-450, 451, 300) for north in range(-600, 601, 300)]
    gains = [1] * 6 + list(range(3, 17))
    images = [
        scripted(n, [(*place, gain if n == 3 else 1) for place, gain in zip(grid, gains, strict=True)])
        for n in range(4)
    ]
    archive = run_scripted(images, settings={"calibration.correct_flux": True})
    assert kinds(archive) == [(source, "variable") for source in range(7, 21)]


def test_an_image_with_a_wrong_flux_scale_and_offset_is_reported_and_corrected_on_request(caplog):
    grid = [(east, north) for east in range(-450, 451, 300) for north in range(-600, 601, 300)]
    images = [scripted(n, [(east + 15 * n, north - 5 * n, 1 + n / 2) for east, north in grid]) for n in range(2)]
    plain = run_scripted(images)
    assert list(plain.images()["flux_scale", "ra_offset", "dec_offset"][1]) == pytest.approx([1.5, 15, -5], abs=0.05)
    assert "flux scale is 1.50" in caplog.text
    assert "offset by 15.8 arcsec" in caplog.text
    assert kinds(plain) == []
    settings = {"calibration.correct_flux": True, "calibration.correct_position": True}
    corrected, raw = run_scripted(images, db="other.db", settings=settings).measurements(), plain.measurements()
    assert corrected["int_flux"].tolist() == pytest.approx([1] * 40)
    assert corrected["ra"][20:].tolist() == pytest.approx(corrected["ra"][:20].tolist(), abs=2e-5)
    assert all(corrected[f"raw_{name}"][20:].tolist() == raw[name][20:].tolist() for name in ("ra", "dec", "int_flux"))

"""One real event raises one alert, and nothing else raises any."""

import json
from dataclasses import replace

import numpy as np
import pytest

from tests.support.events import MIDDLE, TELESCOPE, image, judged, steady, steps_of
from tests.support.pipeline import on_disk
from trap_core.contracts import Beam, Image, Window

FIELD = steady()


def curve(fluxes, others=(), **changes):
    return [image(n, [*FIELD, *others, (*MIDDLE, flux)], **changes) for n, flux in enumerate(fluxes)]


@pytest.mark.parametrize("changed", [45, 15])
def test_one_point_after_a_long_quiet_is_a_flare_or_a_dip(changed):
    archive, alerts = judged(curve([30] * 60 + [changed]))
    assert steps_of(alerts) == [61]
    (candidate,) = archive.candidates()
    assert json.loads(candidate["evidence"])["change"] == pytest.approx((changed - 30) * TELESCOPE.rms, abs=0.004)


def test_a_step_too_small_for_one_image_shows_in_a_run_of_them():
    _, alerts = judged(curve([8] * 10 + [13] * 8))
    (step,) = steps_of(alerts)
    assert step > 10


def test_a_second_episode_cites_the_first():
    _, (first, second) = judged(curve([40] * 3 + [200, 120] + [40] * 12 + [200, 90]))
    assert (steps_of([first, second]), second["previous_id"]) == ([4, 18], first["alert_id"])


@pytest.mark.parametrize(("before", "after", "steps"), [(10, 30, [11]), (10, 90, [11, 23]), (2, 30, [3, 15])])
def test_the_end_of_an_eclipse_is_no_event_but_a_brighter_or_recurrent_source_is(before, after, steps):
    assert steps_of(judged(curve([30] * before + [0] * 12 + [after] * 2))[1]) == steps


def test_a_source_that_rose_has_a_positive_change():
    assert [json.loads(each)["change"] > 0 for each in judged(curve([0, 40]))[0].candidates()["evidence"]] == [True] * 2


def test_shallow_images_do_not_end_an_episode():
    images = [image(n, [(*MIDDLE, 25 * (n > 0))], rms=0.012 if 2 < n < 14 else 0.001) for n in range(16)]
    assert steps_of(judged(images, **{"quality.enabled": False})[1]) == [2]


def test_a_new_source_is_compared_with_the_deepest_image_not_the_latest():
    images = [image(n, [(*MIDDLE, 15 * (n == 13))], rms=0.001 if n in (0, 13) else 0.01) for n in range(14)]
    assert steps_of(judged(images, **{"quality.enabled": False})[1]) == [14]


def test_a_source_in_an_old_image_that_arrives_late_has_faded(tmp_path):
    *later, early = on_disk([image(n, [*FIELD, (*MIDDLE, 50 * (n == 0))]) for n in (5, 6, 7, 0)], tmp_path / "in")
    judged(later)
    assert judged([early])[0].candidates()["kind"].tolist() == ["variable"]


def test_a_flare_that_raises_the_noise_of_its_image_is_still_announced():
    images = [*curve([0] * 11), image(11, [*FIELD, (*MIDDLE, 20000)], rms=0.006)]
    assert steps_of(judged(images)[1]) == [12]


@pytest.mark.parametrize("host", [(MIDDLE[0] + 4, MIDDLE[1], 500, 110), (MIDDLE[0] - 10, MIDDLE[1] + 5, 20000, 350)])
def test_an_event_on_a_galaxy_is_found_at_its_own_place(host):
    assert steps_of(judged(curve([0, 0, 0, 60], [host]))[1]) == [4]


def test_a_new_source_is_not_taken_for_a_wide_one_that_has_gone():
    patch = (MIDDLE[0] + 9, MIDDLE[1], 700, 300)
    images = [image(n, [*FIELD, *extra]) for n, extra in enumerate([[], [patch], [], [(*MIDDLE, 14)]])]
    assert steps_of(judged(images)[1]) == [4]


def test_a_faint_neighbour_does_not_silence_a_large_change():
    assert steps_of(judged(curve([1500, 1500, 750], [(MIDDLE[0] + 8, MIDDLE[1], 30)]))[1]) == [3]


def test_resolved_sources_and_blends_in_a_changing_beam_are_no_candidates():
    scene = [*FIELD, (*MIDDLE, 90, 60), (70, 100, 200, 90), (120, 90, 80), (127, 90, 60)]
    beams = [Beam(40, 40), Beam(100, 70, 20), Beam(50, 35, 120), Beam(90, 90), Beam(40, 40)]
    archive, _ = judged([image(n, scene, beam=beam) for n, beam in enumerate(beams)])
    assert len(archive.candidates()) == 0


def test_channels_far_apart_in_one_stated_band_are_not_compared():
    images = [
        image(n, [*FIELD, (*MIDDLE, 100 * (freq / 1e9) ** -2)], freq=freq)
        for n in range(4)
        for freq in (1e9, 1.8e9)[n == 2 :]
    ]
    assert judged(images, bands=[{"name": "L", "freq_min": 9e8, "freq_max": 2e9}])[1] == []


def test_overlapping_cutouts_of_the_same_pixels_give_one_point():
    parts = [each.cut(Window(x, x + 130, 0, 192)) for each in curve([50] * 3) for x in (0, 62)]
    archive, _ = judged([Image(replace(each.plane, url=f"part{n}"), each.pixels) for n, each in enumerate(parts)])
    assert archive.sources(cone=(*map(float, TELESCOPE.grid.to_sky(*MIDDLE)), 0.01))["n_points"].tolist() == [3]


def test_overlapping_pointings_with_their_own_noise_give_two_points():
    shifted = image(0, [(*MIDDLE, 50)], dec=TELESCOPE.dec + 0.1)
    archive, _ = judged([image(0, [(*MIDDLE, 50)]), shifted])
    assert archive.sources()["n_points"].tolist() == [2]


def test_steady_sources_in_plain_noise_raise_nothing():
    faint = [(x, y, flux / 12) for x, y, flux in steady(8)]
    assert not np.count_nonzero(judged([image(n, faint) for n in range(60)])[0].candidates()["kind"] != "marginal")

"""A doubt silences a change that it could have made, and no larger one."""

import json

import numpy as np
import pytest

from tests.support.events import MIDDLE, image, judged, steady, steps_of

FIELD = steady()


def stripe(angle):
    """A ridge through the middle that rises and falls, like the sidelobes of a source beyond the image."""
    y, x = np.indices((192, 192)) - np.array(MIDDLE)[::-1, None, None]
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    return np.exp(-0.5 * (across / 1.9) ** 2) * np.cos(along / 2.6) * (7 + 7 * np.exp(-0.5 * (along / 3) ** 2))


@pytest.mark.parametrize("angle", [0.0, 0.6, 2.0])
def test_the_highest_peak_of_a_stripe_is_flagged_with_its_direction(angle):
    archive, alerts = judged([image(0, FIELD), image(1, FIELD), image(2, FIELD, stripe(angle))])
    flags = [json.loads(each) for each in archive.candidates()["flag_values"]]
    assert flags
    assert alerts == []
    # East is to the left.
    turn = flags[0]["stripe"] - (90 + np.degrees(angle))
    assert abs((turn + 90) % 180 - 90) < 10


def test_a_far_brighter_source_on_a_stripe_is_announced_with_a_lower_score():
    archive, alerts = judged([image(0, FIELD), image(1, FIELD), image(2, [*FIELD, (*MIDDLE, 120)], stripe(0.6))])
    best = archive.candidates()[0]
    assert steps_of(alerts) == [3]
    assert 0.6 * best["significance"] < best["score"] < 0.95 * best["significance"]


def test_a_source_that_moves_by_itself_is_a_pair_of_lobes():
    archive, alerts = judged([image(n, [*FIELD, (MIDDLE[0] + 6 * (n == 3), MIDDLE[1], 60)]) for n in range(4)])
    assert alerts == []
    assert {"negative" in flags for flags in archive.candidates()["flags"]} == {True}


def test_a_residual_that_swings_from_below_zero_is_flagged():
    archive, alerts = judged([image(n, [*FIELD, (*MIDDLE, flux)]) for n, flux in enumerate([-9, -8, -9, 10])])
    assert ({"subtracted" in flags for flags in archive.candidates()["flags"]}, alerts) == ({True}, [])


@pytest.mark.parametrize(("flux", "flagged"), [(14, True), (120, False)])
def test_a_bright_neighbour_explains_only_so_much_and_is_named(flux, flagged):
    bright = (MIDDLE[0] + 11, MIDDLE[1], 3000)
    archive, alerts = judged([image(n, [bright, (*MIDDLE, flux * (n == 2))]) for n in range(3)])
    best = archive.candidates()[0]
    assert ("near_bright" in best["flags"], len(alerts)) == (flagged, not flagged)
    assert json.loads(best["evidence"])["near_bright_source"] == 1


def test_without_pixels_a_resolved_source_that_seems_to_change_says_so():
    images = [image(n, [*FIELD, (*MIDDLE, total, 90)]) for n, total in enumerate([600, 600, 1000])]
    archive, alerts = judged(images, **{"transients.compare_pixels": False})
    assert (archive.candidates()["flags"].tolist(), alerts) == (["no_pixels"], [])

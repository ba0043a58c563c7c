from dataclasses import replace

import pytest

from tests.support.pipeline import SMALL, plugin, run_scripted, scripted
from trap_core.contracts import Band, Telescope


def bands_of(*epochs, plugins=(), settings=None):
    """Each epoch is a list of (centre, width) in MHz."""
    images = [
        scripted(n, url=f"{n}/{m}", freq=freq and freq * 1e6, bandwidth=width and width * 1e6)
        for n, planes in enumerate(epochs)
        for m, (freq, width) in enumerate(planes)
    ]
    return run_scripted(images, *plugins, settings=settings).images()["band_id"].tolist()


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ((15756, 5246), (16880, 2248), True),
        ((150, 2), (150.9, 2.2), True),
        ((150, 2), (151.1, 2), False),
        ((150, 48), (150, 2), False),
        ((150, 2), (150, 48), False),
        ((1400, None), (1465, None), True),
        ((1400, None), (1475, None), False),
        ((1400, None), (1475, 200), False),
        ((None, None), (None, None), True),
        ((None, None), (150, 2), False),
    ],
)
def test_two_epochs(first, second, same):
    assert bands_of([first], [second]) == [1, 1 if same else 2]


def test_planes_of_one_time_never_share_a_band():
    assert bands_of([(150, 10), (152, 10)], [(150, 10), (152, 10)], [(151.5, 10)]) == [1, 2, 1, 2, 2]


def test_channels_with_no_width_keep_their_own_bands():
    assert bands_of([(1400, None), (1420, None)], [(1400, None), (1420, None)]) == [1, 2, 1, 2]


def test_a_new_channel_does_not_take_its_neighbours_band():
    assert bands_of([(150, 10)], [(148, 10), (150, 10)]) == [1, 2, 1]


def test_a_plane_that_comes_in_a_later_run_does_not_share_the_band_of_its_time():
    run_scripted([scripted(0, url="a", freq=150e6, bandwidth=10e6)])
    assert run_scripted([scripted(0, url="b", freq=152e6, bandwidth=10e6)]).images()["band_id"].tolist() == [1, 2]


def test_a_band_that_has_seen_this_sky_beats_a_nearer_one():
    elsewhere = replace(SMALL, ra=10)
    planes = [(SMALL, 150e6), (elsewhere, 157e6), (SMALL, 154e6)]
    images = [scripted(n, (), telescope, freq=freq, bandwidth=10e6) for n, (telescope, freq) in enumerate(planes)]
    assert run_scripted(images).images()["band_id"].tolist() == [1, 2, 1]


class Banded(Telescope):
    name = "banded"
    bands = (Band("wide", 100e6, 200e6, width_min=20e6),)

    def recognises(self, plane):
        return True


def test_stated_bands_come_first_and_the_users_before_the_telescopes():
    options = {
        "plugins": [plugin("banded", trap_telescopes=lambda: [Banded()])],
        "settings": {"bands": [{"name": "mine", "freq_min": 180e6, "freq_max": 300e6}]},
    }
    assert bands_of([(110, 20)], [(170, 90)], [(110, 2)], [(190, 30)], [(290, 1)], **options) == [1, 1, 2, 3, 3]

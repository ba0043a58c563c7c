"""Images from which the mean sky was subtracted."""

from unittest.mock import Mock

import numpy as np
import pytest

from tests.support.events import MIDDLE, image, judged, steady, steps_of
from tests.support.pipeline import on_disk, run, series
from trap_core.builtin.flags.subtracted import subtracted

CONTEXT = Mock(beam=Mock(major=45))


def test_the_residual_of_a_steady_source_is_flagged_and_a_pulse_is_not(tmp_path):
    pulse = 40 * (np.arange(10) == 7)
    residual = [1, -5, 3, -4, 0, -6, 2, 3, 14, -8]
    archive = run(on_disk(series(np.transpose([pulse - pulse.mean(), residual]), [30, 95], [30, 95]), tmp_path / "in"))
    assert list(archive.query("alerts")["step"]) == [8]
    assert any("subtracted" in flags for flags in archive.candidates()["flags"])


@pytest.mark.parametrize(("flux", "steps"), [(9, []), (60, [5])])
def test_a_hole_beside_it_in_one_earlier_image_explains_a_peak_of_its_size(flux, steps):
    hole = MIDDLE[0] + 5, MIDDLE[1], -9
    others = [[], [hole], [], [], [(*MIDDLE, flux)]]
    assert steps_of(judged([image(n, [*steady(), *own]) for n, own in enumerate(others)])[1]) == steps


@pytest.mark.parametrize(("detected", "last", "explains"), [(True, -3.5, [3.5]), (True, 0.5, []), (False, -3.5, [])])
def test_a_fall_below_zero_is_explained_where_the_source_also_stands_above_it(detected, last, explains):
    flux = np.array([*[0.7, -0.7] * 10, 6 if detected else 0, last])
    curve = np.rec.fromarrays(
        [np.arange(22), flux, np.ones(22), np.where(flux > 5, 1, np.nan)],
        names="image_id,peak_flux,peak_flux_err,excess_sigma",
    )
    view = Mock(light_curve=lambda *_: curve, neighbours=lambda *_: np.empty(0, int), image=lambda _: CONTEXT)
    nominee = Mock(source=0, image_id=21, during=(21,), change=-6)
    assert [doubt.explains for doubt in subtracted(nominee, view)] == explains


@pytest.mark.parametrize(("depth", "steps"), [(0, [4]), (12, [])])
def test_a_hole_beside_a_source_explains_its_fall(depth, steps):
    source, hole = (*MIDDLE, 12), (MIDDLE[0] + 6, MIDDLE[1], -depth)
    others = [[source], [source, hole], [source], []]
    assert steps_of(judged([image(n, [*steady(), *own]) for n, own in enumerate(others)])[1]) == steps


def test_a_bowl_that_is_always_there_explains_nothing():
    bowl = MIDDLE[0] + 6, MIDDLE[1], -12
    assert steps_of(judged([image(n, [*steady(), bowl, (*MIDDLE, 14 * (n == 3))]) for n in range(4)])[1]) == [4]

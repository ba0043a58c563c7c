"""Images from which the mean sky was subtracted."""

import numpy as np

from tests.support.pipeline import on_disk, run, series


def test_the_residual_of_a_steady_source_is_flagged_and_a_pulse_is_not(tmp_path):
    pulse = 40 * (np.arange(10) == 7)
    residual = [1, -5, 3, -4, 0, -6, 2, 3, 14, -8]
    archive = run(on_disk(series(np.transpose([pulse - pulse.mean(), residual]), [30, 95], [30, 95]), tmp_path / "in"))
    assert list(archive.query("alerts")["step"]) == [8]
    assert any("subtracted" in flags for flags in archive.candidates()["flags"])

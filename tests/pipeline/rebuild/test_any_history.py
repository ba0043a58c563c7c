"""Whatever was done to a dataset, a rebuild gives the results of a clean run."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support.realtime import lines
from tests.support.repairs import assert_same_results
from trap_core import Archive, Repairs, sky
from trap_core.testing import Simulator, write_fits

FIELD = Simulator(size=128)
EPOCHS = 6
#: TRAP_HISTORIES=100 makes a study of it.
SEEDS = range(int(os.environ.get("TRAP_HISTORIES", 4)))


def observe(rng):
    """Steady sources, some near the threshold; a close pair; a transient and a flare; two bands, beams and fields."""
    ra, dec = FIELD.scatter(16, rng)
    ra, dec = (np.append(old, new) for old, new in zip((ra, dec), sky.shifted(ra[2], dec[2], 60, 0), strict=True))
    steady, (onset, flare), paths = (
        np.append(rng.uniform(5, 7, 2), rng.uniform(20, 150, 15)),
        rng.integers(1, EPOCHS, 2),
        [],
    )
    Path("in").mkdir()
    for epoch in range(EPOCHS):
        flux = steady.copy()
        flux[3], flux[4] = 60 * (epoch >= onset), 300 if epoch == flare else 50
        first = replace(FIELD, beam=replace(FIELD.beam, major=rng.choice([50, 50, 90])))
        others = [each for each in (replace(FIELD, freq=3e9), replace(FIELD, ra=150.15)) if rng.random() < 0.3]
        for number, telescope in enumerate([first, *others]):
            image = telescope.observe(ra, dec, flux * rng.normal(1, 0.03) * FIELD.rms, rng, epoch)
            paths.append(str(write_fits(image, Path(f"in/{epoch}-{number}.fits").absolute())))
    Path("list.csv").write_text(f"name,ra,dec\nfaint,{ra[0]},{dec[0]}\n")
    return paths


@pytest.mark.parametrize("seed", SEEDS)
def test_any_runs_withdrawals_and_restorations_rebuild_to_a_clean_run(seed):
    rng = np.random.default_rng(seed)
    paths, held, withdrawn = observe(rng), [], []
    science = {"calibration.correct_flux": seed % 2 == 1, "calibration.correct_position": seed % 2 == 1, "workers": 1}
    settings, waiting = science | {"jsonl.path": "alerts.jsonl"}, list(rng.permutation(paths))
    monitor = "list.csv" if seed % 3 == 0 else None
    while waiting:
        count = rng.integers(1, 4)
        trap_core.run([*waiting[:count], *withdrawn], settings=settings, monitor=monitor if held else None)
        held, waiting = held + waiting[:count], waiting[count:]
        repairs, action = Repairs(settings=settings), rng.random()
        if action < 0.45 and len(held) > 1:
            withdrawn.append(held.pop(rng.integers(len(held))))
            repairs.withdraw(withdrawn[-1], alert=action < 0.2)
        elif action < 0.7 and withdrawn:
            held.append(withdrawn.pop(rng.integers(len(withdrawn))))
            repairs.restore(held[-1], alert=action < 0.55)
    repairs.rebuild(alert=True)
    trap_core.run(held, db="clean.db", settings=science | {"jsonl.path": "clean.jsonl"}, monitor=monitor)
    assert_same_results("trap.db", "clean.db")

    sent, due = lines("alerts.jsonl"), lines("clean.jsonl")
    assert len({each["alert_id"] for each in sent}) == len(sent)

    def at(alert, alerts):
        return sum(sky.separation(alert["ra"], alert["dec"], each["ra"], each["dec"]) < 50 / 3600 for each in alerts)

    # No episode can end in so short a series, so a place has one alert at most. No event goes without.
    assert Counter(at(each, sent) for each in [*sent, *due]).keys() <= {1}
    assert due
    sources = Archive().sources()["source_id"]
    again = repairs.rebuild(alert=True)
    assert (again.alerts, again.searched, again.sources_gained, again.sources_lost) == (0, 0, 0, 0)
    assert list(Archive().sources()["source_id"]) == list(sources)

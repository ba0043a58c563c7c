from collections import Counter
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support.telescopes import Setup
from trap_core.testing import Simulator, write_fits

LBA_MHZ = (31, 37, 43, 49, 54, 60, 66, 74)
FIELD = Simulator(size=96, telescope="LOFAR", ra=225, dec=69, freq=54e6, bandwidth=2e6, rms=0.1, cadence=900)


def test_naming_msss_enables_lofar_and_its_checks():
    setup = Setup("msss", {"lofar.core_stations": 24, "lofar.remote_stations": 6})
    assert set(setup.verdicts(setup.simulate(FIELD, rms=50), "rejected")) == {"lofar.noise"}
    assert "lofar.noise" in setup.verdicts(setup.simulate(FIELD), "passed")


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({}, "msss"),
        ({"freq": 165e6}, "msss"),
        ({"freq": 144e6, "bandwidth": 48e6}, "lofar"),
        ({"freq": 116e6}, "lofar"),
    ],
)
def test_only_narrow_images_at_the_surveys_frequencies_are_taken(changes, name):
    assert Setup("msss").telescope(**{"telescope": "LOFAR", "freq": 54e6, "bandwidth": 2e6, **changes}).name == name
    assert Setup("msss").telescope(telescope="LWA", freq=54e6, bandwidth=2e6) is None


def test_survey_defaults_fill_gaps_only():
    setup = Setup("msss")
    plane = setup.simulate(FIELD).plane
    assert (plane.duration, plane.header["ANTENNA"]) == (660, "LBA_INNER")
    plane = setup.simulate(FIELD, {"TAU_TIME": 100, "ANTENNA": "LBA_OUTER"}).plane
    assert (plane.duration, plane.header["ANTENNA"]) == (100, "LBA_OUTER")
    assert setup.simulate(FIELD, freq=151e6).plane.duration == 420


def test_the_band_table_is_a_setting_and_its_bands_never_overlap():
    bands = (
        Setup("msss", {"msss.band_centres": [52e6, 50e6]}).telescope(telescope="LOFAR", freq=50e6, bandwidth=2e6).bands
    )
    assert [band.name for band in bands] == ["MSSS 50 MHz", "MSSS 52 MHz"]
    assert bands[0].freq_max < bands[1].freq_min


@pytest.mark.parametrize(
    "table", [{"band_centres": [54]}, {"band_centres": []}, {"band_centres": [54e6, 55e6]}, {"time_tolerance": 700}]
)
def test_nonsense_is_refused(table):
    with pytest.raises(trap_core.ConfigError, match=next(iter(table))):
        Setup("msss", {"msss": table})


def test_eight_bands_by_nine_snapshots_are_nine_steps_and_eight_light_curves_a_source():
    rng = np.random.default_rng(0)
    ra, dec = FIELD.scatter(4, rng)
    for snapshot in range(9):
        for mhz in LBA_MHZ:
            # Flagging moves a band's centre by more than an automatic band would follow.
            band = replace(
                FIELD,
                freq=mhz * 1e6 + rng.uniform(-0.9e6, 0.9e6),
                start=FIELD.start + timedelta(seconds=rng.uniform(0, 40)),
            )
            write_fits(band.observe(ra, dec, 5 * (mhz / 54) ** -0.7, rng, snapshot), Path(f"{snapshot}-{mhz}.fits"))
    trap_core.run(["*.fits"], db="msss.db", plugins=["msss"])
    archive = trap_core.Archive("msss.db")
    assert sorted(Counter(archive.images()["step"]).values()) == [8] * 9
    sources = archive.sources()
    assert list(Counter(sources["source_id"]).values()) == [8] * 4
    assert set(sources["n_points"]) == {9}
    assert len(archive.candidates()) == 0


@pytest.mark.parametrize(("mhz", "is_listed"), [(54.3, True), (122.4, False), (126.5, False)])
def test_an_image_between_the_listed_bands_casts_doubt_on_the_list(mhz, is_listed):
    warnings = Setup("msss").simulate(FIELD, freq=mhz * 1e6).plane.warnings
    assert any("msss.band_centres" in each for each in warnings) != is_listed

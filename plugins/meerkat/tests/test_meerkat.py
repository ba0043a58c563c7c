import pytest

import trap_core
from tests.support.telescopes import Setup
from trap_core import sky
from trap_core.testing import Simulator


@pytest.mark.parametrize(
    ("name", "found"), [("MeerKAT", "meerkat"), ("MEERKAT", "meerkat"), ("KAT-7", "kat7"), ("ASKAP", None)]
)
def test_each_array_is_recognised(name, found):
    assert getattr(Setup("meerkat").telescope(telescope=name), "name", None) == found


def test_receivers_overlap():
    meerkat = Setup("meerkat").telescope(telescope="MeerKAT")
    assert [meerkat.receiver(mhz * 1e6) for mhz in (600, 950, 1284, 1730, 3000)] == ["UHF", "UHF/L", "L", None, "S"]


@pytest.mark.parametrize(
    ("centre", "width", "bands"),
    [
        (816, 544, ["MeerKAT UHF"]),
        (870, 420, ["MeerKAT UHF"]),
        (1284, 856, ["MeerKAT L"]),
        (1330, 640, ["MeerKAT L"]),
        (1070, 428, []),
        (1284, 107, []),
        (2187.5, 875, ["MeerKAT S0"]),
        (2406.25, 875, ["MeerKAT S1"]),
        (3062.5, 875, ["MeerKAT S4"]),
    ],
)
def test_each_continuum_tuning_is_a_band(centre, width, bands):
    meerkat = Setup("meerkat").telescope(telescope="MeerKAT")
    assert [band.name for band in meerkat.bands if band.takes(centre * 1e6, width * 1e6)] == bands


@pytest.mark.parametrize(
    ("telescope", "freq", "half_width"), [("MeerKAT", 1.5e9, 28.75), ("MeerKAT", 3e9, 16), ("KAT-7", 1.5e9, 36.4)]
)
def test_primary_beams(telescope, freq, half_width):
    setup = Setup("meerkat", {"meerkat.min_response": 0.5})
    plane = setup.simulate(Simulator(size=32, telescope=telescope, freq=freq)).plane
    assert setup.flagged(plane, 150, 30, [half_width * 0.99, half_width * 1.01]) == [False, True]


def test_the_real_kat7_image(samples):
    pytest.importorskip("trap_casa")
    setup = Setup("meerkat")
    image = setup.read(samples / "kat7" / "kat7.image")
    assert setup.reader.telescope_of(image.plane).receiver(image.plane.freq) == "L"
    assert setup.verdicts(image, "rejected") == {}
    assert setup.flagged(image.plane, *image.plane.grid.centre, [0, 70]) == [False, True]


def test_real_meerkat_images_share_the_l_band_and_show_the_core_fade(samples):
    trap_core.run(samples / "meerkat", plugins="meerkat")
    archive = trap_core.Archive("trap.db")
    assert [(row["status"], row["band_id"]) for row in archive.images()] == [("processed", 1)] * 2
    core = [row for row in archive.lightcurves() if sky.separation(row["ra"], row["dec"], 261.93046, -16.20533) < 5e-4]
    first, second = (row["peak_flux"] for row in core)
    assert first == pytest.approx(6.1e-3, rel=0.1)
    # The later peak, of 3.3 mJy, is shared with the ejecta.
    assert 1e-3 < second < 3.6e-3
    assert not any("beyond_primary_beam" in str(row["flags"]) for row in core)


def test_nonsense_is_refused():
    with pytest.raises(trap_core.ConfigError, match=r"meerkat\.flux_error_fraction"):
        Setup("meerkat", {"meerkat.flux_error_fraction": 5})

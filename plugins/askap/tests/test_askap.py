from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import trap_core
from tests.support.telescopes import Setup
from trap_core.contracts import Beam
from trap_core.testing import Simulator, write_fits

ASKAP = Simulator(size=128, telescope="ASKAP", freq=887.5e6, bandwidth=288e6)
NAME = "image.i.VAST_0012-06.SB9602.cont.taylor.0.restored.conv.fits"
OFFSET = 0.004


def write(name, pixels, header=None, telescope=ASKAP):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    return write_fits(telescope.image(np.broadcast_to(pixels, (128, 128))), Path(name), header)


def sky():
    return ASKAP.observe(150, 30, 0.1, np.random.default_rng(0)).pixels + OFFSET


def measured(**settings):
    summary = trap_core.run(".", plugins="askap", recursive=True, settings=settings)
    (point,) = trap_core.Archive("trap.db").lightcurves()
    return summary, point


@pytest.mark.parametrize(
    ("image", "noise", "background"),
    [
        (NAME, f"noiseMap.{NAME}", f"meanMap.{NAME}"),
        (f"STOKESI_IMAGES/e1/{NAME}", f"STOKESI_RMSMAPS/e1/noiseMap.{NAME}", f"STOKESI_RMSMAPS/e1/meanMap.{NAME}"),
        ("STOKESI_IMAGES/V.I.fits", "STOKESI_RMSMAPS/V.I_rms.fits", "STOKESI_RMSMAPS/V.I_bkg.fits"),
    ],
)
def test_selavys_maps_are_used_in_their_own_unit_and_are_not_the_sky(image, noise, background):
    write(image, sky())
    write(noise, 3.0, {"BUNIT": "mJy/beam"})
    write(background, 3 * OFFSET)
    summary, point = measured()
    assert (summary.processed, summary.left_out) == (1, 2)
    assert point["peak_flux_err"] == pytest.approx(3e-3, rel=0.1)
    assert point["peak_flux"] == pytest.approx(0.1 - 2 * OFFSET, abs=4e-3)


def test_the_maps_can_be_ignored():
    write(NAME, sky())
    write(f"noiseMap.{NAME}", 3e-3)
    assert measured(askap={"selavy_maps": False})[1]["peak_flux_err"] == pytest.approx(1e-3, rel=0.25)


def test_a_noise_map_in_millijansky_that_says_jansky_is_refused(caplog):
    write(NAME, sky())
    write(f"noiseMap.{NAME}", 1.0)
    assert trap_core.run(".", plugins="askap").unreadable == 1
    assert f"noiseMap.{NAME}" in caplog.text
    assert "BUNIT" in caplog.text


def test_of_a_mosaic_and_its_smoothed_copy_the_second_is_used():
    write(NAME.replace(".conv", ""), sky())
    smooth = replace(ASKAP, beam=Beam(np.hypot(50, 30), 50, 30))
    write(NAME, 1.46 * ndimage.gaussian_filter(sky(), 3 / 2.355), telescope=smooth)
    assert trap_core.run(".", plugins="askap").unreadable == 0
    rows = trap_core.Archive("trap.db").images()
    assert [Path(row["url"]).name for row in rows if row["status"] == "processed"] == [NAME]


@pytest.mark.parametrize(
    ("name", "header", "is_mosaic"),
    [
        (NAME, {}, True),
        ("SB1.EMU.round4.i.MFS.image.linmos.fits", {"ORIGIN": "WSClean"}, True),
        ("image.i.SB1.cont.beam07.taylor.0.restored.fits", {}, False),
        ("field-MFS-image.fits", {"ORIGIN": "WSClean"}, False),
    ],
)
def test_only_one_beam_has_a_primary_beam(name, header, is_mosaic):
    setup = Setup("askap", {"askap.min_response": 0.5})
    plane = setup.read(write(name, sky(), header)).plane
    half_width = np.degrees(1.09 * 2.998e8 / 887.5e6 / 12) * 30
    assert plane.primary_beam_corrected == is_mosaic
    assert setup.flagged(plane, 150, 30, [0.98 * half_width, 1.02 * half_width]) == [False, not is_mosaic]


def test_overlapping_tunings_are_separate_bands():
    rng, tunings = np.random.default_rng(0), [(888, 288), (943, 288), (880, 270), (1368, 144), (1656, 288)]
    fields = [replace(ASKAP, freq=freq * 1e6, bandwidth=width * 1e6) for freq, width in tunings]
    trap_core.run([each.observe([], [], [], rng, n) for n, each in enumerate(fields)], plugins="askap")
    assert trap_core.Archive("trap.db").images()["band_id"].tolist() == [1, 2, 1, 3, 4]


def test_the_real_cube_is_of_one_beam(samples):
    setup = Setup("askap")
    planes = setup.reader.planes(samples / "askap" / "emu-beam00-cube.fits")
    telescope = setup.reader.telescope_of(planes[0])
    assert (len(planes), telescope.receiver(planes[0].freq), planes[0].primary_beam_corrected) == (36, "low", False)
    assert not any(band.takes(plane.freq, plane.bandwidth) for band in telescope.bands for plane in planes)


def test_the_vast_series_has_seven_light_curves_in_one_band(samples):
    summary = trap_core.run(samples / "vast-simulated", plugins="askap")
    assert (summary.processed, summary.sources) == (4, 7)
    assert set(trap_core.Archive("trap.db").images()["band_id"]) == {1}


def test_nonsense_is_refused():
    with pytest.raises(trap_core.ConfigError, match="40 MHz apart"):
        Setup("askap", {"askap.band_centres": [888e6, 900e6]})

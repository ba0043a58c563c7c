from dataclasses import replace

import numpy as np
import pytest

import trap_core
from tests.support.telescopes import Setup
from trap_core.contracts import Beam
from trap_core.testing import Simulator, write_fits

VLA = Simulator(size=64, telescope="EVLA", freq=6e9)


@pytest.mark.parametrize(("name", "known"), [("VLA", True), ("EVLA", True), ("jvla", True), ("VLBA", False)])
def test_each_name_is_recognised(name, known):
    assert (Setup("vla").telescope(telescope=name) is not None) == known


def test_receivers():
    expected = {0.074: "4", 0.34: "P", 0.7: None, 1.4: "L", 3: "S", 6: "C", 10: "X", 15: "Ku", 22.46: "K"}
    expected |= {33: "Ka", 43: "Q", 90: None}
    vla = Setup("vla").telescope(telescope="VLA")
    assert {ghz: vla.receiver(ghz * 1e9) for ghz in expected} == expected


@pytest.mark.parametrize(("response", "arcmin"), [(0.5, 3.5), (1 / 16, 7.0)])
def test_the_primary_beam_is_42_arcminutes_over_the_frequency(response, arcmin):
    setup = Setup("vla", {"vla.min_response": response})
    assert setup.flagged(setup.simulate(VLA).plane, 150, 30, [arcmin * 0.99, arcmin * 1.01]) == [False, True]


def test_the_primary_beam_is_centred_on_the_pointing():
    setup = Setup("vla")
    offset = setup.simulate(VLA, {"OBSRA": 150.0, "OBSDEC": 30.2}).plane
    assert setup.flagged(offset, 150, 30, [0, 12]) == [True, False]
    unknown = setup.simulate(VLA, {"OBSRA": 0.0, "OBSDEC": 0.0}).plane
    assert setup.flagged(unknown, 150, 30, [0, 12]) == [False, True]


def test_a_pointing_in_b1950_is_precessed():
    setup = Setup("vla")
    plane = setup.simulate(VLA, {"RADESYS": "FK4", "EQUINOX": 1950.0, "OBSRA": 150.0, "OBSDEC": 30.0}).plane
    assert setup.flagged(plane, *plane.grid.centre, [0, 12]) == [False, True]


@pytest.mark.parametrize(
    ("header", "mosaic"),
    [
        ({"OBSERVER": "Vlass Scientist"}, True),
        ({"FILNAM01": "VLASS1"}, True),
        ({"ORIGIN": "FIRST survey"}, True),
        ({"OBJECT": "NVSS J1000+30", "PROJECT": "first light"}, False),
    ],
)
def test_survey_mosaics_have_no_primary_beam(header, mosaic):
    setup = Setup("vla")
    assert setup.flagged(setup.simulate(VLA, header).plane, 150, 30, [30]) == [not mosaic]


def test_an_nvss_image_that_lost_its_history_gets_the_surveys_beam():
    no_beam = {"BMAJ": None, "BMIN": None, "BPA": None}
    assert Setup("vla").simulate(VLA, {**no_beam, "OBSERVER": "NVSS GRP"}).plane.beam == Beam(45, 45)
    assert Setup("vla").simulate(VLA, no_beam).plane.beam is None


def test_real_images(samples):
    setup = Setup("vla")
    nvss, pointed = (setup.read(samples / "vla" / name) for name in ("nvss.fits", "nvas.imfits"))
    assert setup.verdicts(nvss, "rejected") == setup.verdicts(pointed, "rejected") == {}
    assert setup.flagged(nvss.plane, 0, 0, [60]) == [False]
    assert setup.flagged(pointed.plane, 290.9246, 14.5102, [1.3, 1.5]) == [False, True]


def test_a_run_flags_the_far_source():
    field = Simulator(size=128, telescope="VLA", freq=6e9)
    write_fits(field.observe([150, 150], [30, 30.13], 0.05, np.random.default_rng(0)), "vla.fits")
    trap_core.run(["vla.fits"], db="vla.db", plugins=["vla"])
    rows = sorted(trap_core.Archive("vla.db").lightcurves(), key=lambda row: row["dec"])
    assert ["beyond_primary_beam" in str(row["flags"]) for row in rows] == [False, True]


def test_nonsense_is_refused():
    with pytest.raises(trap_core.ConfigError, match=r"vla\.min_response"):
        Setup("vla", {"vla.min_response": 20})


def test_a_cut_out_far_from_its_reference_pixel_has_no_primary_beam():
    setup = Setup("vla")
    plane = setup.simulate(VLA, {"CRPIX1": 900}).plane
    assert setup.flagged(plane, *plane.grid.centre, [0]) == [False]


def test_real_survey_images_are_used_and_not_flagged_even_without_their_headers(samples):
    setup = Setup("vla")
    for path in sorted((samples / "vlass").glob("*.fits")):
        image = setup.read(path)
        assert setup.verdicts(image, "rejected") == {}
        for plane in (image.plane, replace(image.plane, header={})):
            assert setup.flagged(plane, *plane.grid.centre, [0, 30]) == [False, False]

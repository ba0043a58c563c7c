import json
from dataclasses import astuple
from datetime import datetime

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS

from tests.support.images import axis, fits_header, keywords, noise
from trap_core.errors import UnreadableImage
from trap_core.headers import planes_from_header

NO_AXIS = axis(3, None, None, None, crpix=None)
NO_BEAM = dict.fromkeys(("BMAJ", "BMIN", "BPA"))
CLEAN = "AIPS   CLEAN BMAJ=  1.2500E-02 BMIN=  1.0000E-02 BPA=  20.00"
CONVL = "CONVL BMAJ= 60.0000 BMIN= 50.0000 BPA= -10.0/Output beam"


def planes(changes, length=1, url="/data/a.fits"):
    return planes_from_header({"NAXIS": 3, "NAXIS1": 40, "NAXIS2": 30, "NAXIS3": length} | keywords(changes), url)


def plane(changes, url="/data/a.fits"):
    (only,) = planes(changes, url=url)
    return only


@pytest.mark.parametrize(
    ("changes", "freq", "width"),
    [
        (NO_AXIS | {"RESTFRQ": 1.5e9}, 1.5e9, None),
        (NO_AXIS | {"RESTFREQ": 1.5e9, "RESTBW": 2e6}, 1.5e9, 2e6),
        (NO_AXIS | {"FREQ": 1.5e8, "RESTFRQ": 1.42e9}, 1.5e8, None),
        ({"RESTFRQ": 9e9}, 1.4e9, 1e8),
        (axis(3, "FREQ", 150, 2, "MHz"), 1.5e8, 2e6),
        (axis(3, "FREQ-LSR", 1.4, -0.1, "GHZ"), 1.4e9, 1e8),
        (axis(3, "FREQUENCY", 1e9, 1e6, crpix=-9), 1.01e9, 1e6),
        (axis(3, "FREQ", 1e9, 1.0) | {"PC3_3": 5e6}, 1e9, 5e6),
        (axis(3, "FREQ", 1e9, None) | {"CD3_3": 5e6}, 1e9, 5e6),
        (axis(3, "FREQ", 1e9, 1.0), 1e9, None),
        (axis(3, "FREQ", 3.0, 1.0, "GHz"), 3e9, 1e9),
        (axis(3, "FREQ", 0.0) | {"RESTFRQ": 1.5e9}, 1.5e9, None),
        (NO_AXIS, None, None),
    ],
)
def test_frequency(changes, freq, width):
    result = plane(changes)
    assert (result.freq, result.bandwidth) == pytest.approx((freq, width))


@pytest.mark.parametrize(
    "changes",
    [
        axis(3, "VRAD", 1e6, 2e4, "m/s"),
        axis(3, "VOPT", 3e4, -50.0, "km/s"),
        axis(3, "VOPT-F2W", 3e7, 5e6, "m/s"),
        axis(3, "VELO", 3e7, 1e5, "m/s"),
        axis(3, "VELO-LSR", 3e7, 1e5) | {"VELREF": 257},
        axis(3, "VELO-HEL", 3e7, 1e5) | {"VELREF": 2},
        axis(3, "FELO-HEL", 3e7, 5e6),
        axis(3, "WAVE", 21.0, 0.1, "cm"),
        axis(3, "WAVE-F2W", 0.21, 0.01, "m"),
        axis(3, "ZOPT", 0.1, 0.001),
    ],
    ids=lambda changes: changes["CTYPE3"],
)
@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
def test_velocity_and_wavelength_axes_agree_with_wcslib(changes):
    changes = changes | {"RESTFRQ": 1.42e9}
    spectrum = WCS(fits_header(changes)).sub([3])
    spectrum.wcs.sptr("FREQ-???")
    centres, lower, upper = (spectrum.wcs_pix2world(np.arange(3) + shift, 0)[0] for shift in (0, -0.5, 0.5))
    result = planes(changes, 3)
    assert [each.freq for each in result] == pytest.approx(centres, rel=1e-8)
    assert [each.bandwidth for each in result] == pytest.approx(abs(upper - lower), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (axis(3, "FREQ", 150.0, 2.0), "is CUNIT3 right"),
        (axis(3, "VRAD", 1e4, 1e3), "RESTFRQ is missing"),
        (axis(3, "FREQ", 1e9, 1e6, "furlong"), "furlong"),
    ],
)
def test_a_doubtful_frequency_is_not_guessed(changes, cause):
    result = plane(changes)
    assert result.freq is None
    assert cause in result.warnings[0]
    assert "image.freq" in result.warnings[0]
    with pytest.raises(UnreadableImage, match=cause):
        planes(changes, 2)


@pytest.mark.parametrize(
    ("changes", "expected", "coarse"),
    [
        ({"DATE-OBS": "1993-11-15"}, "1993-11-15", True),
        ({"DATE-OBS": "05/11/93"}, "1993-11-05", True),
        ({"DATE-OBS": "05/11/03"}, "2003-11-05", True),
        ({"DATE-OBS": "19931115"}, "1993-11-15", True),
        ({"DATE-OBS": 19931115}, "1993-11-15", True),
        ({"DATE-OBS": "2020-10-06 01:26:36.8"}, "2020-10-06T01:26:36.8", False),
        ({"DATE-OBS": "2020-10-06T01:26:36Z"}, "2020-10-06T01:26:36", False),
        ({"DATE-OBS": "2020-10-06T01:26:36+02:00"}, "2020-10-05T23:26:36", False),
        ({"DATE-OBS": "2020/10/06/01:26:36"}, "2020-10-06T01:26:36", False),
        ({"DATE-OBS": "20201006T012636"}, "2020-10-06T01:26:36", False),
        ({"DATE-OBS": "2020-10-06T01:26:60.0"}, "2020-10-06T01:27:00", False),
        ({"DATE-OBS": "05/11/93", "TIME-OBS": "04:05:06.5"}, "1993-11-05T04:05:06.5", False),
        ({"DATE-OBS": "2020-10-06T00:00:00.0", "TIME-OBS": "04:05:06"}, "2020-10-06T04:05:06", False),
        ({"DATE-OBS": None, "MJD-OBS": 59128.25}, "2020-10-06T06:00", False),
        ({"DATE-OBS": "2020-10-06", "MJD-OBS": 59128.25}, "2020-10-06T06:00", False),
        ({"DATE-OBS": "2020-10-06T01:00:37", "TIMESYS": "TAI"}, "2020-10-06T01:00", False),
        ({"DATE-OBS": "1999-06-01T01:00:32", "TIMESYS": "IAT"}, "1999-06-01T01:00", False),
        ({"DATE-OBS": "2017-01-01T00:00:10", "TIMESYS": "TAI"}, "2016-12-31T23:59:34", False),
        ({"DATE-OBS": "2020-10-06T01:01:09.184", "TIMESYS": "TT"}, "2020-10-06T01:00", False),
        ({"DATE-OBS": "2020-10-06T01:00:18", "TIMESYS": "GPS"}, "2020-10-06T01:00", False),
    ],
)
def test_time(changes, expected, coarse):
    result = plane(changes | {"DATE": "2030-01-01T00:00:00"})
    assert result.time == datetime.fromisoformat(expected).replace(tzinfo=result.time.tzinfo)
    assert result.time.utcoffset().total_seconds() == 0
    assert result.time_is_coarse == coarse


@pytest.mark.parametrize("value", [None, "soon", "2020-13-01", "01/02/2020", "1858-11-17T00:00:00", "2020-01-01T25:00"])
def test_no_time_is_made_up(value):
    result = plane({"DATE-OBS": value, "DATE": "2030-01-01T00:00:00", "MJD-OBS": 0.0})
    assert result.time is None
    assert [value in text and "image.time" in text for text in result.warnings] == ([True] if value else [])


@pytest.mark.parametrize("changes", [{"DURATION": 60}, {"EXPTIME": 60.0}, {"DATE-END": "2024-03-01T12:31:45.5"}])
def test_duration(changes):
    assert plane(changes).duration == 60


@pytest.mark.parametrize(
    "changes", [axis(3, "TIME", 0.0, 8.0, "s"), axis(3, "TIME", 60370 * 86400 + 45045.5, 8.0) | {"DATE-OBS": None}]
)
def test_a_time_axis_gives_one_epoch_a_plane(changes):
    found = [(each.time.isoformat()[:21], each.duration) for each in planes(changes, 2)]
    assert found == [("2024-03-01T12:30:45.5", 8), ("2024-03-01T12:30:53.5", 8)]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (NO_BEAM | {"HISTORY": [CLEAN]}, (45, 36, 20)),
        (NO_BEAM | {"HISTORY": [CLEAN, CONVL, *["more"] * 100]}, (60, 50, -10)),
        (NO_BEAM | {"HISTORY": [CONVL, CLEAN]}, (45, 36, 20)),
        ({"BMAJ": 0.0, "BMIN": 0.0, "HISTORY": [CLEAN]}, (45, 36, 20)),
        ({"HISTORY": [CLEAN]}, (36, 18, 30)),
        ({"BMAJ": 0.005, "BMIN": 0.01}, (36, 18, -60)),
        (NO_BEAM | {"CLEANBMJ": 0.01, "CLEANBMN": 0.005, "CLEANBPA": 1.0}, (36, 18, 1)),
        ({"BMAJ": 0.0, "BMIN": 0.0}, None),
        (NO_BEAM, None),
    ],
)
def test_beam(changes, expected):
    beam = plane(changes).beam
    assert (beam and astuple(beam)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "frame"), [({"CTYPE1": "GLON-SIN", "CTYPE2": "GLAT-SIN"}, "galactic"), ({"EPOCH": 1950.0}, "fk4")]
)
def test_the_beam_angle_is_from_icrs_north(changes, frame):
    from astropy.units import arcsec, deg

    centre = SkyCoord(150, 30, unit="deg", frame=frame)
    expected = centre.icrs.position_angle(centre.directional_offset_by(30 * deg, 1 * arcsec).icrs).deg
    assert abs(expected - 30) > 0.1
    assert (plane(changes).beam.angle - expected + 90) % 180 == pytest.approx(90, abs=1e-3)


def test_polarisations_keep_their_labels():
    assert [each.stokes for each in planes(axis(3, "STOKES", 1), 4)] == ["I", "Q", "U", "V"]
    assert [each.stokes for each in planes(axis(3, "STOKES", -5, -1), 2)] == ["XX", "YY"]
    assert plane(axis(4, "STOKES", 4)).stokes == plane({"STOKES": "V"}).stokes == "V"
    assert plane({}, "/data/field-MFS-V-image.fits").stokes == "V"
    assert plane(axis(4, "STOKES", 1, crpix=None)).stokes == "I"
    with pytest.raises(UnreadableImage, match="code 8"):
        plane(axis(4, "STOKES", 8))


def test_an_unknown_axis_is_refused_unless_degenerate():
    assert plane(axis(3, "FARADAY", 0)).freq is None
    with pytest.raises(UnreadableImage, match="FARADAY"):
        planes(axis(3, "FARADAY", 0), 2)


def test_only_the_broad_band_plane_of_an_obit_image_is_used():
    (result,) = planes(axis(3, "SPECLNMF", 1.284e9, 8e8), 16)
    assert (result.index, result.freq) == (0, 1.284e9)


@pytest.mark.parametrize(
    ("name", "corrected"),
    [("a-image-pb.fits", True), ("a.image.pbcor", True), ("a.pbcor.tt0.fits", True), ("a-image.fits", False)],
)
def test_primary_beam_correction_is_known_by_name(name, corrected):
    assert plane({}, f"/x.pbcor/{name}").primary_beam_corrected == corrected


def test_an_astropy_header_serves_too():
    header = fits.PrimaryHDU(noise(), fits_header(NO_BEAM | {"HISTORY": ["PBCOR RELEASE", CLEAN]})).header
    header["EMPTY"] = None
    (result,) = planes_from_header(header, "tcp://imager/1")
    assert (result.beam.major, result.primary_beam_corrected) == (45, True)
    assert result.origins["beam"] == "HISTORY AIPS CLEAN"
    assert json.loads(json.dumps(result.header)) == result.header

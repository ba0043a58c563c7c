"""Rarer conventions of time, projection and beam, against astropy and wcslib."""

import warnings
from datetime import UTC

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from tests.support.images import axis, keywords, noise, reader, write
from trap_core import sky
from trap_core.contracts import SkyGrid, Window
from trap_core.headers import planes_from_header

X, Y = np.array([0.0, 39, 0, 39, 17.3]), np.array([0.0, 0, 29, 29, 11.8])
SIZES = {"NAXIS": 3, "NAXIS1": 40, "NAXIS2": 30}
places = st.fixed_dictionaries(
    {"CRVAL1": st.floats(0, 360), "CRVAL2": st.floats(-89, 89)}
    | dict.fromkeys(("CRPIX1", "CRPIX2"), st.floats(-900, 900))
)


def planes(changes, length=1):
    return planes_from_header(SIZES | {"NAXIS3": length} | keywords(changes), "/data/a.fits")


def assert_as_wcslib(grid, changes):
    with warnings.catch_warnings(action="ignore"):
        header = fits.Header({key: value for key, value in keywords(changes).items() if key[-1] != "3" or "_" in key})
        expected = WCS(header, naxis=2).all_pix2world(X, Y, 0)
    assert sky.separation(*grid.to_sky(X, Y), *expected).max() * 3600 < 1e-4
    np.testing.assert_allclose(grid.to_pixel(*expected), (X, Y), atol=1e-4)


def reference(form, time):
    day = np.floor(time.mjd)
    fraction = (time - Time(day, format="mjd", scale=time.scale)).to_value("d")
    return {
        "MJDREF": {"MJDREF": time.mjd, "JDREF": 2451545.0, "DATEREF": "1999-01-01"},
        "MJDREFI": {"MJDREFI": int(day), "MJDREFF": fraction, "MJDREF": 50000.0},
        "JDREF": {"JDREF": time.jd, "DATEREF": "1999-01-01"},
        "JDREFI": {"JDREFI": int(time.jd1), "JDREFF": time.jd2 + time.jd1 % 1},
        "DATEREF": {"DATEREF": time.isot},
    }[form]


@given(
    form=st.sampled_from(["MJDREF", "MJDREFI", "JDREF", "JDREFI", "DATEREF"]),
    scale=st.sampled_from(["UTC", "TAI", "TT"]),
    in_ctype=st.booleans(),
    unit=st.sampled_from(["s", "min", "h", "d", "yr"]),
    unit_key=st.sampled_from(["CUNIT3", "TIMEUNIT"]),
    zero=st.integers(0, 4 * 10**8),
    seconds=st.floats(0, 2e8),
    offset=st.floats(-1e4, 1e4),
    crpix=st.integers(-50, 5),
    length=st.sampled_from([1, 3]),
)
def test_time_axes(form, scale, in_ctype, unit, unit_key, zero, seconds, offset, crpix, length):
    zero = Time(Time("2001-02-03T04:05:06", scale=scale.lower()) + zero * units.s, precision=6)
    per_unit = units.Unit(unit).to("s")
    changes = axis(3, scale if in_ctype else "TIME", seconds / per_unit, 8 / per_unit, crpix=crpix)
    changes |= reference(form, zero) | {unit_key: unit, "TIMESYS": "GPS" if in_ctype else scale}
    changes["TIMEOFFS"] = offset / per_unit if unit_key == "TIMEUNIT" else offset
    for number, plane in enumerate(planes(changes, length), 1):
        expected = (zero + (seconds + offset + 8 * (number - crpix)) * units.s).utc.to_datetime(UTC)
        assert abs((plane.time - expected).total_seconds()) < 1e-3
        assert plane.duration == pytest.approx(8)


def test_a_time_axis_that_is_a_placeholder_leaves_the_date_and_duration():
    (plane,) = planes(axis(3, "TIME", 0.0) | {"MJDREF": 0.0, "DURATION": 600})
    assert (plane.time, plane.duration) == (planes({})[0].time, 600)


@given(places, st.floats(-0.5, 0.5), st.floats(-0.5, 0.5), st.sampled_from(["PROJP{}", "PV02_0{}", "PV2_0{}"]))
def test_old_names_of_projection_parameters(place, first, second, name):
    first, second = round(first, 6), round(second, 6)
    (plane,) = planes(place | {name.format(1): first, name.format(2): second})
    assert_as_wcslib(plane.grid, place | {"PV2_1": first, "PV2_2": second})


@given(places, st.sampled_from(["TAN-SIP", "SIN-SIP", "ARC-SIP", "TAN"]), st.integers(2, 4), st.integers(0, 999))
def test_sip(place, projection, order, seed):
    rng = np.random.default_rng(seed)
    changes = place | {"CTYPE1": f"RA---{projection}", "CTYPE2": f"DEC--{projection}"}
    changes |= {"A_ORDER": order, "B_ORDER": order} | {
        f"{name}_{p}_{q}": rng.normal(0, 5) / 1000 ** (p + q)
        for name in "AB"
        for p in range(order + 1)
        for q in range(order + 1 - p)
        if p + q > 1
    }
    grid = planes(changes)[0].grid
    assert_as_wcslib(grid, changes)
    # A cut-out keeps the distortion when it is written and read again.
    part = grid.cut(Window(5, 20, 7, 20))
    np.testing.assert_allclose(SkyGrid.from_header(part.to_header(), part.shape).to_sky(1, 2), grid.to_sky(6, 9))


def test_a_distortion_that_is_not_applied_is_mentioned():
    assert "CPDIS1" in planes({"CPDIS1": "Lookup"})[0].warnings[0]


@given(places, st.integers(-3, 4), st.sampled_from([1, 3]), st.sampled_from(["1/F", "CONSTANT"]))
def test_cells_that_scale(place, crpix, length, scaling):
    for number, plane in enumerate(planes(place | {"CELLSCAL": scaling, "CRPIX3": crpix}, length), 1):
        cell = 0.002 * (14 / (14 + number - crpix) if scaling == "1/F" else 1)
        assert_as_wcslib(plane.grid, place | {"CDELT1": -cell, "CDELT2": cell})
        assert plane.beam.in_pixels(plane.grid) == pytest.approx((5, 2.5))


def numbered(majors, first=1):
    names = ("BMAJ", "BMIN", "BPA")
    beams = enumerate(((major / 3600, major / 7200, 5.0) for major in majors), first)
    return {f"{name}{n}": value for n, beam in beams for name, value in zip(names, beam, strict=True)}


@pytest.mark.parametrize("first", [0, 1])
def test_a_beam_for_each_channel(first):
    found = planes(numbered([16, 0, 9], first), 3)
    assert [plane.beam and round(plane.beam.major) for plane in found] == [16, None, 9]


def test_a_part_of_a_cube_cannot_know_which_numbered_beam_is_its_own():
    (plane,) = planes(numbered([16, 12, 9]))
    assert plane.beam.major == pytest.approx(36)
    assert "BMAJ3" in plane.warnings[0]


@pytest.mark.parametrize(("along", "expected"), [("CHAN", [10, 20, 10, 20]), ("POL", [10, 10, 20, 20])])
def test_a_table_of_beams_along_one_axis_holds_along_the_other(along, expected):
    columns = {
        "BMAJ": [10.0, 20.0],
        "BMIN": [5.0, 5.0],
        "BPA": [0.0, 0.0],
        "CHAN": [0, 0],
        "POL": [0, 0],
        along: [0, 1],
    }
    table = fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), names=list(columns)), name="BEAMS")
    path = write(changes=axis(4, "STOKES", 1), data=noise(2, 2), extensions=[table])
    assert [plane.beam.major for plane in reader().planes(path)] == expected


@pytest.mark.parametrize("ctype", ["SPECLNMF", "SPECLOGF"])
def test_of_an_obit_image_only_the_broad_band_plane_is_used(ctype):
    (plane,) = planes(axis(3, ctype, 1.28e9, 8e8), 4)
    assert (plane.index, plane.freq, plane.bandwidth) == (0, 1.28e9, 8e8)

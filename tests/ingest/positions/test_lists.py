import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK5, SkyCoord
from astropy.table import MaskedColumn, Table
from hypothesis import given
from hypothesis import strategies as st

from trap_core.errors import ConfigError
from trap_core.ingest.positions.lists import parse_position, read_positions

RA, DEC = [187.5, 15.375], [12.25, -0.5]
CSV = "name,ra,dec\nVir é,187.5,12.25\nB,15.375,-0.5\n"


def read(content, limit=None):
    Path("list").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_positions(Path("list"), limit)


def assert_right(found, names):
    assert (list(found.ra), list(found.dec)) == (pytest.approx(RA), pytest.approx(DEC))
    assert found.names == names


@pytest.mark.parametrize(
    "text",
    [
        "187.5,12.25\n15.375,-0.5",
        "187.5 12.25\n  15.375\t-0.5  # faint\n",
        "187.5\t12.25\t\n\t\t\n15.375\t-0.5\t\n",
        "187.5, 12.25, 0.3\n15.375, -.5, 7\n",
        "187,5;12,25\n15,375;-0,5\n",
        "187,5 12,25\n15,375 -0,5\n",
        "1.875E+02 +12.25\n−344.625 −0.5\n",
        "187.5° 12.25°\n1.025h -0.5d\n",
        "12:30:00 +12:15:00\n01:01:30.0 -00:30:00\n",
        "12 30 00 +12 15 00\n01 01 30.0 -00 30 00\n",
        "12 30 00,+12 15 00\n01 01 30.0,-00 30 00\n",
        "12h30m00s 12°15′00″\n15d22m30s -000.30.00.0\n",
        "12h30m00s.0,12d15'00\"\n1h1.5m,-0d30m\n",
        "DEC,RA\n12.25,187.5\n-0.5,15.375\n",
        "# dec ra\n12.25 187.5\n-0.5 15.375\n",
        "# dec, ra\n12.25 187.5\n-0.5 15.375\n",
        "#RA and Dec of my targets\n187.5 12.25\n15.375 -0.5\n",
        "My 2024 targets\n\n187.5 12.25\n15.375 -0.5\n",
        "Version 1.2, of 3 May\n,,\nRA (deg),Dec (deg),\n187.5,12.25,\n,,\n# gone\n15.375,-0.5,\n",
        "RA (deg) Dec (deg)\n-------- --------\n187.5 12.25\n15.375 -0.5\n",
        "ra_err,e_RA,_RAJ2000,_DEJ2000,alpha\n1,1,187.5,12.25,-0.7\n1,1,15.375,-0.5,-0.7\n",
        "RA [h],Declination\n12.5,12.25\n1.025,-0.5\n",
        "ra,dec\nhours,deg\n12.5,12.25\n1.025,-0.5\n",
        f"ra_rad,dec_rad\n{np.radians(187.5)},{np.radians(12.25)}\n{np.radians(15.375)},{np.radians(-0.5)}\n",
        'sep=;\n"ra";"dec"\n"187,5";"12,25"\n"15,375";"-0,5"\n',
        'ra,dec\n"187,5","12,25"\n"15,375","-0,5"\n',
        "ra,dec\n187.5,12.25\n\ufeffdec,ra\n-0.5,15.375\n",
        'ra,dec,note\n187.5,12.25,"two\n1,2\nlines"\n15.375,-0.5\n',
        "| ra | dec |\n|---|---|\n| 187.5 | 12.25 |\n| 15.375 | -0.5 |\n",
        "RA Dec flux\n12 30 00 12 15 00 3\n01 01 30 -00 30 00 4\n",
        "% from MATLAB\n187.5 12.25\n% 1 2\n#3,4\n15.375 -0.5\n",
        "// targets\n[[187.5, 12.25],\n# [1, 2],\n [15.375, -0.5]]",
        "[[187.5, 12.25],\n [15.375, -0.5]]",
        '[{"Dec": 12.25, "RA": "12:30:00"}, {"ra": 15.375, "dec": -0.5}]',
    ],
)
def test_layouts(text):
    assert_right(read(text), [None, None])


@pytest.mark.parametrize(
    "text",
    [
        "Vir A,187.5,12.25\n3C 48,15.375,-0.5\n",
        "187.5 12.25 Vir A\n15.375 -0.5 3C 48\n",
        'Vir A 187.5 12.25\n"3C 48" 15.375 -0.5\n',
        "Vir A 12 30 00 +12 15 00\n3C 48 01 01 30 -00 30 00\n",
        "name,ra,dec\nVir\xa0A,187.5,12.25\n 3C 48 ,15.375,-0.5\n",
        "Name RA Dec\nVir A 187.5 12.25\n3C 48 15.375 -0.5\n",
        "# ra dec name\n187.5 12.25 Vir A\n15.375 -0.5 3C 48\n",
        "id\tSource Name\tRA\tDec\n1\tVir A\t\t187.5\t12.25\n2\t3C 48\t15.375\t-0.5\n",
        "PSRJ,RAJ,DECJ\nVir A,12:30:00.0,+12:15\n3C 48,01:01:30,-00:30:00\n",
        "#;PSRJ;RAJ;DECJ;\n;;(hms);(dms);\n1;Vir A;12:30:00.0;+12:15;\n2;3C 48;01:01:30;-00:30:00;\n",
        "Name RAh RAm RAs DE- DEd DEm DEs\nVir A 12 30 00.0 + 12 15 00\n3C 48 01 01 30 - 00 30 00\n",
        "RAh,RAm,DE-,DEd,DEm,Name\n12.0,30.0,,12,15,Vir A\n1,1.5,-,0,30,3C 48\n",
        'name,coords\nVir A,12 30 00 +12 15 00\n3C 48,"15.375, -0.5"\n',
        "Position (J2000);Name\n187,5 12,25;Vir A\n01h01m30s-00d30m00s;3C 48\n",
        "name coordinates\nVir A 12:30:00 +12:15:00\n3C 48 15.375 -0.5\n",
        "Target coordinates\n\nname,ra,dec\nVir A,187.5,12.25\n3C 48,15.375,-0.5\n",
        "name,l,b,ra,dec,epoch\nVir A,1,2,187.5,12.25,2015.5\n3C 48,3,4,15.375,-0.5,3\n",
        "name,RAJ2000,DEJ2000,equinox\nVir A,187.5,12.25,B1950\n3C 48,15.375,-0.5,\n",
        '[[187.5, 12.25, "Vir A"], [15.375, -0.5, "3C 48"]]',
    ],
)
def test_names(text):
    assert_right(read(text), ["Vir A", "3C 48"])


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding, end, caplog):
    assert_right(read(CSV.replace("\n", end).encode(encoding)), ["Vir é", "B"])
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("kind", ["fits", "votable", "ascii.ecsv"])
@pytest.mark.parametrize("unit", ["deg", "rad"])
def test_tables_with_units(kind, unit):
    Table({"Name": ["A", "B"], "DEJ2000": (DEC * units.deg).to(unit), "RAJ2000": (RA * units.deg).to(unit)}).write(
        "table", format=kind
    )
    assert_right(read_positions(Path("table")), ["A", "B"])
    assert_right(read(gzip.compress(Path("table").read_bytes())), ["A", "B"])
    with pytest.raises(ConfigError, match=r"limits\.monitors"):
        read_positions(Path("table"), 1)


def test_accents_as_macos_stores_them():
    assert_right(read(CSV.replace("é", "e\u0301")), ["Vir é", "B"])


def test_one_stray_byte_garbles_nothing_else():
    assert_right(read(CSV.encode().replace(b"B", b"B\xb0")), ["Vir é", "B°"])


@pytest.mark.parametrize("encoding", ["windows-1252", "utf-16"])
def test_a_votable_in_another_encoding(encoding):
    Table({"name": ["é", "B"], "ra": RA, "dec": DEC}).write("table", format="votable")
    assert_right(read(Path("table").read_text("utf-8").replace("utf-8", encoding).encode(encoding)), ["é", "B"])


def test_a_column_of_sky_coordinates_in_another_frame():
    Table({"where": SkyCoord(RA, DEC, unit="deg").galactic}).write("table.ecsv")
    assert_right(read_positions(Path("table.ecsv")), [None, None])


def test_a_masked_row_is_named():
    Table({"ra": MaskedColumn(RA, mask=[False, True]), "dec": DEC}).write("table.vot", format="votable")
    with pytest.raises(ConfigError, match="row 2: the RA is missing"):
        read_positions(Path("table.vot"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ra,dec\n1,2\n\n# c\n3,95\n", "line 5: the declination '95'"),
        ("ra,dec\n400,2\n", "line 2: the RA '400'"),
        ("ra,dec\nnan,2\n", "line 2: the RA 'nan'"),
        ("ra,dec\n1,\n", "line 2: the declination is missing"),
        ("150.1,abc\n1,2\n", "line 1"),
        ("A,150.1,abc\nB,1,2\n", "line 1"),
        ("1,2\nend of list\n", "line 2"),
        ("ra,dec\n187,5,12,25\n", "line 2: it has 4 columns and the header has 2"),
        ("187,5,12,25\n", "line 1: it is unclear"),
        ("1 15.3 12.2\n", "line 1: it is unclear"),
        ("name ra dec flux\n15.3 12.2 0.5\n", "line 2: it has 3 columns"),
        ("name ra dec\nA 15.3 12.2 0.5\n", "line 2: it has 4 columns"),
        ("elon,elat\n1,2\n", "line 1: no two columns"),
        ("# x y\n1 2\n", "line 1: no two columns"),
        ("north,east\n1,2\n", "line 1: no two columns"),
        ("RA(B1900) Dec(B1900)\n1 2\n", "line 1: no two columns"),
        ("RAh,RAm,DEd,DEm\n1,2,3,4\n", "line 1: no two columns"),
        ("ra,dec,ra\n1,2,3\n", "line 1: two columns are named 'ra'"),
        ("ra,dec\n25:00:00,1:00:00\n", "line 2: the RA '25:00:00'"),
        ("ra,dec\n12:61:00,1:00:00\n", "out of range"),
        ("ra,dec\n10:49.4,1:00:00\n", "spreadsheet"),
        ("ra_deg,dec_deg\n12:30:00,1:00:00\n", "headed as degrees"),
        ('name,ra,dec\n"A,1,2\nB,3,4\n', "line 2: a quotation mark is not closed"),
        ("ra,dec\n1,2\n#DIV/0!,3\n", "line 3: the RA '#DIV/0!'"),
        ("#N/A,3\n1,2\n", "line 1"),
        ("1,2\n####,3\n", "line 2"),
        ("name ra dec note\nA 1.5 2.5 x\nM 31 10.6847 41.2690\n", "line 3: it is unclear whether '31'"),
        ("name ra dec flux\nM 31 10.6847 41.2690\n", "line 2: it is unclear"),
        ("name ra dec note\nM 31 00:42:44 +41:16:09 galaxy\n", "line 2: it is unclear"),
        ("name ra dec note\n4C 12.50 20.6 12.29\n", "line 2: it is unclear"),
        ("ra,dec,equinox\n1,2,date\n", "line 2: the equinox 'date'"),
        ("# From the B1950 catalogue\nra,dec\n1,2\n", "line 1: it mentions B1950"),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs\n1,,3,+,4,5,6\n", "line 2"),
        ("name,coords\nA,1 2\nB,1 2 3\n", "line 3"),
        ("PSRJ,RAJ,DECJ\nJ18+10,18,+10\n", "line 2: the RA '18' is one number"),
        ("name,ra,dec\nA,1,2\nB,3,4\nTotal,4,6\n", "line 4: the row named 'Total'"),
        ("RAh RAm RAs DE- DEd DEm sec\n1 2 3 + 4 5 6\n", "line 1: no two columns"),
        ("just words\n", "line 1"),
        ("[[1, 2],\n [3, 4],\n [5]]", "line 3, item 3"),
        ("[[1, 2],\n [3, true]]", "line 2, item 2"),
        ("[[1, 2],\n [3, 4]", "line 2: it is not valid JSON"),
        ('<VOTABLE><STREAM href="elsewhere.fits"/></VOTABLE>', "refers to other files"),
        ("PK\3\4\0\0\0\1binary", "not a text file"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_guessed(text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        read(text)


def test_the_limit():
    assert len(read(CSV, 2)) == 2
    with pytest.raises(ConfigError, match="more than 1 positions"):
        read(CSV, 1)


def test_an_empty_list_is_mentioned(caplog):
    assert len(read("ra,dec\n")) == 0
    assert "no positions" in caplog.text


def test_a_selavy_catalogue(samples):
    found = read_positions(samples / "vast-simulated/epoch01.selavy.components.txt")
    assert (len(found), found.names[0], found.ra[0], found.dec[0]) == (4, "J095956-295840", 149.983325, -29.977778)


@given(st.floats(0, 359.99), st.floats(-90, 90), st.sampled_from([":", " ", "fromunit"]), st.sampled_from([" ", ", "]))
def test_what_astropy_prints_is_read_back(ra, dec, inner, outer):
    place = SkyCoord(ra, dec, unit="deg")
    parts = (place.ra.to_string("hour", sep=inner, precision=5), place.dec.to_string(sep=inner, precision=4, pad=True))
    assert parse_position(outer.join(parts)) == pytest.approx((ra, dec), abs=1e-7)


@pytest.mark.parametrize("text", ["15.375 -0.5", "15.375,-0.5", "01h01m30s-00d30m00s"])
def test_one_position(text):
    assert parse_position(text) == (15.375, -0.5)


@pytest.mark.parametrize("text", ["", "M87", "15.3", "15.3 95", "15.3 1.0 2.0"])
def test_what_is_no_position(text):
    with pytest.raises(ConfigError, match="is not a position"):
        parse_position(text)


@given(
    st.floats(0, 359.99),
    st.floats(-89, 89),
    st.sampled_from(
        [
            ("galactic", "name,GLON,GLAT\nA,{},{}"),
            ("galactic", "# l b name\n{} {} A"),
            ("galactic", "name,ra,dec,frame\nA,{},{},Galactic"),
            ("fk4", "name RA(B1950) Dec(B1950)\nA {} {}"),
            ("fk4", "name,ra,dec,equinox\nA,{},{},B1950"),
            ("fk4", "name;ra;dec;Epoch\nA;{};{};1950,0"),
            ("fk4", "name,coords B1950\nA,{} {}"),
            ("fk4", "A {:.9f} {} B1950"),
            ("fk4", '[{{"name": "A", "RA1950": {}, "DE1950": {}}}]'),
            (FK5(equinox="J1975"), "name,ra,dec,equinox\nA,{},{},J1975"),
            ("icrs", "name,ra,dec,equinox\nA,{},{},2000.0"),
        ]
    ),
)
def test_other_frames(ra, dec, layout):
    frame, text = layout
    place = SkyCoord(ra, dec, unit="deg")
    stated = place.transform_to(frame).spherical
    found = read(text.format(stated.lon.deg, stated.lat.deg))
    assert found.names == ["A"]
    assert place.separation(SkyCoord(found.ra, found.dec, unit="deg")).arcsec < 1e-3


def test_each_row_has_its_own_equinox():
    found = read("ra,dec,equinox\n14:09:33.5,+52:26:13,B1950\n14:11:20.6,+52:12:09,J2000\n")
    assert (list(found.ra), list(found.dec)) == (
        pytest.approx([212.836] * 2, abs=5e-4),
        pytest.approx([52.2025] * 2, abs=5e-4),
    )


@pytest.mark.parametrize("kind", ["fits", "votable", "ascii.ecsv"])
def test_tables_in_the_columns_of_cds(kind):
    fields = {"RAh": [12, 1], "RAm": [30, 1], "RAs": [0.0, 30.0], "DE-": ["+", "-"], "DEd": [12, 0], "DEm": [15, 30]}
    Table({"Name": ["A", "B"], **fields, "DEs": [0, 0]}).write("table", format=kind)
    assert_right(read_positions(Path("table")), ["A", "B"])


def test_a_journals_machine_readable_table():
    Table({"Name": ["A", "B"], "where": SkyCoord(RA, DEC, unit="deg")}).write("table", format="ascii.mrt")
    # Astropy may lose the sign of -00 when it writes.
    assert_right(read(Path("table").read_text().replace("+00 30", "-00 30")), ["A", "B"])


@pytest.mark.parametrize("kind", ["fits", "votable"])
def test_a_table_that_states_b1950_apart_from_its_headings(kind):
    old = SkyCoord(RA, DEC, unit="deg").fk4
    table = Table({"RA": old.ra.deg, "DEC": old.dec.deg}, meta={"EQUINOX": 1950.0} if kind == "fits" else {})
    table["RA"].description = "Right ascension (B1950)" if kind == "votable" else None
    table.write("table", format=kind)
    assert_right(read_positions(Path("table")), [None, None])


@pytest.mark.parametrize("heading", ["Equinox (yr)", "eq", "Coord. system", "Ref. frame", "Epoch (yr)"])
def test_headings_of_an_equinox_column(heading):
    found = read(f"name,ra,dec,{heading}\n3C295,14:09:33.5,+52:26:13,1950.0")
    expected = SkyCoord("14h09m33.5s +52d26m13s", frame="fk4").icrs
    assert (found.ra[0], found.dec[0]) == pytest.approx((expected.ra.deg, expected.dec.deg), abs=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,ra,dec,frame\na,10,20,ecliptic", "line 2: the equinox 'ecliptic'"),
        ("name ra dec flux\nx 1.5 2.5 3.0\n4C 12.50 26.889 12.29", "line 3: it is unclear whether '12.50'"),
        ("name ra dec flux\nM 31 10 41", "line 2: it is unclear whether '31'"),
        ("4C 12.50 26.889 12.29", "line 1: it is unclear"),
    ],
)
def test_a_row_that_could_be_another_place_is_refused(text, message):
    with pytest.raises(ConfigError, match=message):
        read(text)


def test_the_numbered_rows_of_the_pulsar_catalogue():
    found = read("-----\n#  PSRJ  RAJ  DECJ\n  (hms) (dms)\n-----\n1  J0332+5434  03:32:59.4  +54:34:43.3\n-----")
    assert (found.names, found.ra[0]) == (["J0332+5434"], pytest.approx(53.2475))


def test_an_old_workbook_is_named_as_one():
    Path("list.xls").write_bytes(b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600))
    with pytest.raises(ConfigError, match=r"save it as \.xlsx"):
        read_positions(Path("list.xls"))

"""The JSON API, the downloads, and the cone search through pyvo."""

import csv
import io
from urllib.parse import urljoin

import numpy as np
import pytest
import pyvo
import requests
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.wcs import WCS
from trap_web import cone_search

from tests.support.cli import rows
from tests.support.showcase import HTML_NAME


@pytest.fixture
def service(site):
    with requests.Session() as session:
        session.trust_env = False
        yield pyvo.dal.SCSService(f"{site.address}/scs", session=session)


@pytest.mark.parametrize(("ra", "dec", "radius"), [(359.99, -30.02, 0.17), (0.1, -30.1, 0.12), (0, -30, 5)])
def test_pyvo_finds_each_true_source_in_the_cone_once(service, showcase, ra, dec, radius):
    centre, truth = SkyCoord(ra, dec, unit="deg"), SkyCoord(showcase.ra, showcase.dec, unit="deg")
    expected = np.flatnonzero(centre.separation(truth).deg < radius)
    found = service.search(centre, radius)
    nearest, apart, _ = SkyCoord([record.pos for record in found]).match_to_catalog_sky(truth)
    assert len(expected) > 1
    assert sorted(nearest) == expected.tolist()
    assert apart.arcsec.max() < 3
    assert len({record.id for record in found}) == len(expected)


def test_the_cone_search_keeps_to_the_standard(site, service):
    assert len(service.search((100, 0), 1)) == 0
    assert len(service.search((200, 50), 0)) == 0
    assert service.search((200, 50), 0.001, verbosity=1).fieldnames == ("source_id", "ra", "dec")
    reply = site.get("/scs?ra=0&dec=-30&sr=180&verb=2")
    table = votable.parse(io.BytesIO(reply.content), verify="exception").get_first_table()
    assert reply.headers["content-type"].startswith("text/xml")
    assert [(field.ucd, field.datatype) for field in table.fields if field.ucd] == [
        ("ID_MAIN", "char"),
        ("POS_EQ_RA_MAIN", "double"),
        ("POS_EQ_DEC_MAIN", "double"),
    ]
    assert "weighted_peak_flux" in service.search((200, 50), 0.001, verbosity=3).fieldnames
    assert table.array["name"][0] == HTML_NAME
    assert table.array["n_points"].tolist()[:2] == [8, None]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("RA=0&DEC=91&SR=1", "DEC is decimal degrees from -90 to 90"),
        ("RA=<x>%01&DEC=0&SR=1", "RA is decimal degrees"),
        ("RA=0&DEC=0&SR=nan", "SR is decimal degrees"),
        ("RA=0&DEC=0&SR=-1", "SR is decimal degrees"),
        ("RA=0&DEC=0", "SR is missing"),
        ("RA=0&DEC=0&SR=1&VERB=4", "VERB is 1, 2 or 3"),
        ("RA=0&DEC=0&SR=1&dataset=other", "no dataset 'other'"),
    ],
)
def test_a_bad_cone_gets_the_standards_error(site, query, message):
    reply = site.get(f"/scs?{query}")
    document = votable.parse(io.BytesIO(reply.content))
    assert (reply.status_code, [info.name for info in document.infos]) == (200, ["Error"])
    with pytest.raises(pyvo.dal.DALQueryError, match=message):
        pyvo.dal.SCSResults(document)


def test_a_cone_with_too_much_in_it_says_so(service, monkeypatch):
    monkeypatch.setattr(cone_search, "MAX_ROWS", 9)
    with pytest.raises(pyvo.dal.DALQueryError, match="more than 9 light curves"):
        service.search((0, -30), 5)


def test_following_next_gives_what_export_gives(site, showcase):
    address, found = f"{site.address}/api/tables/sources?where=v>0.03&where=band_id=2&order=-eta&limit=3", []
    while address:
        reply = site.get(address).json()
        found += [(row["eta"], row["source_id"]) for row in reply["rows"]]
        address = reply["next"] and urljoin(address, reply["next"])
    exported = [row for row in rows("export", "sources", "--db", showcase.db) if row["band_id"] == "2"]
    expected = [(float(row["eta"]), int(row["source_id"])) for row in exported if float(row["v"] or 0) > 0.03]
    assert len(found) > 3
    assert found == sorted(expected, reverse=True)
    assert reply["units"]["weighted_peak_flux"] == "Jy/beam"


@pytest.mark.parametrize("table", ["sources", "lightcurves"])
def test_a_csv_download_is_the_export(site, showcase, table):
    downloaded = list(csv.DictReader(io.StringIO(site.get(f"/api/tables/{table}?format=csv&limit=10000").text)))
    assert downloaded == rows("export", table, "--db", showcase.db)


def test_a_fits_cutout_has_the_source_where_its_wcs_says(site, showcase):
    reply = site.get("/images/7/cutout.fits", params={"ra": showcase.ra[0], "dec": showcase.dec[0], "size": 15})
    pixels, header = fits.getdata(io.BytesIO(reply.content), header=True)
    x, y = WCS(header, fix=False).world_to_pixel_values(showcase.ra[0], showcase.dec[0])
    assert np.unravel_index(pixels.argmax(), pixels.shape) == pytest.approx((float(y), float(x)), abs=1)
    assert (pixels.max(), header["BMAJ"] * 3600) == pytest.approx((0.05, 50), rel=0.1)


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("tables/sources?limit=10001", "limit"),
        ("tables/sources?where=eta", "not a condition"),
        ("tables/sources?where=eta>", "finite number"),
        ("tables/sources?cone=1,2", "RA,DEC,RADIUS"),
        (f"tables/sources?offset={10**20}", "whole numbers"),
        ("tables/sqlite_master", "table"),
        ("search", "q: "),
    ],
)
def test_a_wrong_request_gets_its_cause_as_json(site, path, message):
    reply = site.get(f"/api/{path}")
    assert reply.status_code == 400
    assert message in reply.json()["error"]


def test_every_described_table_and_total_is_served(site):
    description = site.get("/api/openapi.json").json()
    (tables,) = (
        each["schema"]["enum"]
        for each in description["paths"]["/api/tables/{table}"]["get"]["parameters"]
        if each["name"] == "table"
    )
    for table in tables:
        assert len(site.get(f"/api/tables/{table}?limit=1").json()["rows"]) == (table != "verdicts"), table
    assert site.get("/api/summary").json() == site.archive.summary()
    assert site.get("/api/search?q=onerror").json()["rows"][0]["source_id"] == site.named
    writing = [path for path, methods in description["paths"].items() if set(methods) != {"get"}]
    assert all("/verdicts" in path for path in writing)

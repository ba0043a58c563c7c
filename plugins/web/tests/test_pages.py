import base64
import io
import json
import re
import shutil
from html import unescape
from urllib.parse import urldefrag, urljoin

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.units import arcsec
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image as Picture
from trap_web import display, raster
from trap_web.labels import Label, placed

import trap_core
from tests.support.pipeline import on_disk, series
from tests.support.servers import PASSWORD, new_database
from tests.support.showcase import HTML_NAME
from tests.support.web import served
from trap_core import Archive
from trap_core.contracts import Beam, SkyGrid
from trap_core.testing.simulator import Simulator, write_fits
from trap_core.vetting import Stretch, north_up

LISTS = [
    "/",
    "/candidates",
    "/vet",
    "/variability",
    "/sources",
    "/images",
    "/images?status=unreadable",
    "/search?q=0+-30",
    "/api",
]


def text_of(reply):
    return " ".join(unescape(re.sub(r"<script.*?</script>|<[^>]+>", " ", reply.text, flags=re.DOTALL)).split())


def links(reply):
    found = (unescape(link) for link in re.findall(r'(?:href|src)="([^"]+)"', reply.text))
    return [urldefrag(urljoin(str(reply.url), link)).url for link in found if not link.startswith("data:")]


def chart(reply, name):
    return json.loads(re.search(rf'id="{name}"><script type="application/json">(.*?)</script>', reply.text)[1])


def crawl(site, start):
    """Follows one link of each form, and gives the forms."""
    queue, seen = [site.address + path for path in start], set()
    while queue:
        address = queue.pop(0)
        assert address.startswith(site.address)
        form = re.sub(r"(?<=[/=])-?[\d.]+|(?<=sort=)-|&?page=\d+", "", address)
        if form in seen or form.count("&") > 4:
            continue
        seen.add(form)
        reply = site.get(address, follow_redirects=True)
        assert reply.status_code == 200, address
        assert PASSWORD not in reply.text
        if "html" in reply.headers["content-type"]:
            assert not re.search(
                r"<img src=x|<b>|<i>PSR|\bNone\b(?! was)|\bnan\b", re.sub('data:[^"]+', "", reply.text)
            ), address
            queue += links(reply)
    return seen


@pytest.mark.parametrize("kind", ["sqlite", "postgres", "monetdb"])
def test_every_link_works_on_every_database(showcase, kind):
    showcase.run(url := new_database(kind))
    with served(url) as site:
        forms = crawl(site, [*LISTS, *(f"/sources/{n}" for n in (1, 2)), "/images/17", "/scs?RA=0&DEC=-30&SR=1"])
    assert len(forms) > 60


def test_an_empty_archive(tmp_path):
    (tmp_path / "broken.fits").write_text("not an image")
    trap_core.run("broken.fits")
    with served("trap.db") as site:
        crawl(site, LISTS)
        assert "no images yet" in text_of(site.get("/"))
        assert "broken.fits" in text_of(site.get("/"))


def test_a_missing_image_file_spoils_only_its_pixels(showcase, tmp_path):
    copies = [shutil.copy(path, tmp_path) for path in showcase.paths[:4]]
    trap_core.run(copies)
    (tmp_path / "low-0.fits").unlink()
    with served("trap.db") as site:
        assert re.search("low-0.fits is gone.*Quality.*Measurements", text_of(site.get("/images/1")))
        cutouts = [site.get(link).text for link in links(site.get("/sources/1")) if "cutout.svg" in link]
        assert ["Pixels are gone" in svg for svg in cutouts] == [True, False, False, False]
        assert site.get("/images/1/cutout.fits?ra=0&dec=-30").status_code == 503


@pytest.mark.parametrize(
    ("path", "status", "message"),
    [
        ("/sources/999", 404, "no source 999"),
        (f"/sources/{10**30}", 404, "no source"),
        ("/images/0", 404, "no image 0"),
        (f"/images/{10**30}", 404, "no image"),
        ("/sources/<b>", 400, "source_id: Input should be a valid integer"),
        ("/sources/999/lightcurve.pdf", 404, "no source 999"),
        ("/nowhere", 404, "no such page"),
        ("/?dataset=<b>", 404, "no dataset '<b>'"),
        ("/sources?sort=<b>", 400, "no column '<b>'"),
        ("/sources?page=0", 400, "page: "),
        ("/sources?page=99", 200, "no sources here"),
        ("/variability?eta=nan", 400, "eta: "),
        ("/variability?points=10001", 400, "points: "),
        ("/images/1?ra=100&dec=0", 200, "lies outside image 1"),
        ("/search?q=25:00:00+-30:00:00", 400, "not 0 to 24 hours"),
        ("/search?q=<b>nothing", 200, "Search for “<b>nothing” Nothing matches."),
        ("/sources/2", 200, "No image has covered this position yet"),
    ],
)
def test_a_wrong_address_gives_a_page_that_says_why(site, path, status, message):
    reply = site.get(path)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "text/html; charset=utf-8")
    assert message in text_of(reply)
    assert "<b>" not in reply.text


def test_the_pages_tell_what_the_pipeline_found(site):
    assert re.search(r"noisy.fits rejected .*<b>broken.fits unreadable .*quality.rms_max = 0.1", text_of(site.get("/")))
    assert re.search(
        r"<i>PSR</i> J0000-30 in known\S*, [23].\d+″ away.*log: delivered",
        text_of(site.get(f"/sources/{site.variable}")),
    )
    assert re.search(r"rejected 0\.[45]\d* 0.1 ", text_of(site.get("/images/17")))
    assert HTML_NAME in text_of(site.get("/sources"))
    assert "2. Source" not in text_of(matched := site.get("/candidates?matched=yes&kind=&band="))
    assert f"1. Source {site.variable} variable" in text_of(matched)


def test_a_source_that_vanished_is_listed_with_its_brightest_epoch_and_mapped_with_all_the_others(tmp_path):
    x, y = (each.ravel() for each in np.meshgrid(range(40, 240, 58), range(40, 240, 58)))
    fluxes = [[300] * 8 + [50 * (n != epoch) for n in range(2, 10)] for epoch in range(10)]
    trap_core.run(on_disk(series(fluxes, x, y, Simulator(size=256)), tmp_path / "in"))
    with served("trap.db") as site:
        entries = re.findall(
            r"Brightest (\S+) mJy/beam .*? Faintest (?:< )?(\S+) mJy", text_of(site.get("/candidates"))
        )
        mapped = [source for trace in chart(site.get("/"), "coverage")["data"][1:] for source in trace["text"]]
    assert (len(entries), len(mapped)) == (8, 8)
    assert all(45 < float(brightest) < 56 and 0 < float(faintest) < 7 for brightest, faintest in entries)


@pytest.mark.parametrize(
    ("path", "column", "values"),
    [
        ("/candidates?kind=likely&flagged=no&verdict=none", "kind", {"likely"}),
        ("/sources?band=2", "band_id", {2}),
        ("/images?status=rejected", "image_id", {17}),
        ("/variability?eta=50&v=0.9&band=1", "band_id", {1}),
    ],
)
def test_a_download_has_the_filters_of_its_page(site, path, column, values):
    (link,) = (link for link in links(site.get(path)) if "format=json" in link)
    assert {row[column] for row in site.get(link).json()["rows"]} == values


def test_j_follows_a_source_through_its_epochs_and_not_to_another_field(tmp_path):
    here, there = (series([[50]] * 3, 64, 64, Simulator(size=128, ra=ra)) for ra in (150, 200))
    trap_core.run(on_disk([*here, *there], tmp_path / "in"))
    with served("trap.db") as site:
        own = site.archive.lightcurves(source=1)
        for start in ("source=1", f"ra={own['ra'][0]}&dec={own['dec'][0]}"):
            reply, seen = site.get(f"/images/{own['image_id'][0]}?{start}"), []
            while link := re.search(r'data-key="j" href="([^"]+/(\d+)[^"]+)"', reply.text):
                reply, seen = site.get(urljoin(str(reply.url), unescape(link[1]))), [*seen, int(link[2])]
            assert seen == own["image_id"][1:].tolist() != [2, 3]


def test_a_rejected_image_does_not_flatten_the_noise_and_a_quiet_source_says_why(site):
    traces = chart(site.get("/"), "noise")["data"]
    assert max(rms for trace in traces for rms in trace["y"]) < 2
    assert traces[-1]["name"].endswith("rejected, off the scale")
    steady = next(row for row in site.archive.sources() if row["n_detections"] == 8 and row["v"] < 0.1)
    assert re.search(
        "Brightest neighbours Source .* mJy/beam.*too little to tell",
        text_of(site.get(f"/sources/{steady['source_id']}")),
    )


@given(st.lists(st.tuples(st.floats(0, 100), st.floats(0, 100)), min_size=1, max_size=15))
def test_labels_stay_apart_and_in_the_frame(places):
    found = list(filter(None, placed([Label("1234", *place) for place in places], (100, 100), 4, 3)))
    assert all(4.9 < label.x < 95.1 and 2.3 < label.y < 97.7 for label in found)
    assert all(
        abs(one.x - other.x) > 9.8 or abs(one.y - other.y) > 4.7 for n, one in enumerate(found) for other in found[:n]
    )


def test_a_field_across_ra_0_is_drawn_in_one_piece(site):
    outline = [ra for ra in chart(site.get("/"), "coverage")["data"][0]["x"] if ra is not None]
    assert -0.5 < min(outline) < 0 < max(outline) < 0.5


def test_the_windows_of_a_light_curve_lead_to_both_its_ends(site):
    everything = site.archive.lightcurves(source=site.transient)["image_id"].tolist()

    def walk(label):
        reply, windows = site.get(f"/sources/{site.transient}?points=5"), []
        while True:
            addresses = [each for trace in chart(reply, "light-curve")["data"] for each in trace.get("customdata", ())]
            windows.append(sorted(everything.index(int(re.search(r"\d+", each)[0])) for each in addresses))
            if not (link := re.search(rf'href="([^"#]+)">{label}', reply.text)):
                return windows
            reply = site.get(urljoin(str(reply.url), unescape(link[1])))

    windows = walk("← Earlier") + walk("Later")
    assert all(window == list(range(window[0], window[0] + 5)) for window in windows)
    assert set().union(*windows) == set(range(len(everything)))
    assert everything.index(7) == windows[0][2]


def test_links_stay_in_the_chosen_dataset(showcase):
    name = "a/b & <c>"
    trap_core.run(showcase.paths[:2])
    trap_core.run(showcase.paths[:6], dataset=name)
    with served("trap.db") as site:
        reply = site.get("/images", params={"dataset": name})
        followed = [link for link in links(reply) if re.search(r"/images/\d", link)]
        assert [site.get(link).status_code for link in followed] == [200] * 6
        assert site.get("/images/6").status_code == 404


@pytest.mark.parametrize("matrix", [(-1, 0, 0, 1), (0.6, 0.8, 0.8, -0.6), (0.3, -0.4, 0.4, 0.3)])
def test_a_cutout_has_north_up_and_east_left_however_the_pixels_lie(tmp_path, matrix):
    telescope = Simulator(size=128, beam=Beam(60, 30, 40))
    header = {key: value for key, value in telescope.grid.to_header().items() if not key.startswith(("CDELT", "PC"))}
    header |= {f"CD{cell}": value * 8 / 3600 for cell, value in zip(("1_1", "1_2", "2_1", "2_2"), matrix, strict=True)}
    telescope.__dict__["grid"] = SkyGrid.from_header(header, (128, 128))
    place = SkyCoord(150, 30, unit="deg").spherical_offsets_by(100 * arcsec, 50 * arcsec)
    trap_core.run(
        write_fits(telescope.observe(place.ra.deg, place.dec.deg, 1, np.random.default_rng(0)), tmp_path / "a.fits")
    )
    with Archive() as archive:
        cutout = north_up(archive, 1, 150, 30, 400, 100)
    beam, picture = raster.beam_of(cutout), raster.data_url(cutout.pixels, Stretch(0.3))
    png = Picture.open(io.BytesIO(base64.b64decode(picture.partition(",")[2])))
    levels = np.array(png)
    down, right = np.nonzero((levels > 30) & (levels < 63))
    assert (right.mean() + 0.5, down.mean() + 0.5) == pytest.approx((25, 37.5), abs=0.7)
    assert (beam.major, beam.minor, beam.angle % 180) == pytest.approx((30 / 400, 15 / 400, 130), rel=1e-3)


@given(st.floats(0, 360, exclude_max=True), st.floats(-90, 90))
def test_a_shown_position_reads_back_in_astropy(ra, dec):
    shown = display.position({"ra": ra, "dec": dec})
    assert re.fullmatch(r"([01]\d|2[0-3]):[0-5]\d:[0-5]\d\.\d\d [-+]\d\d:[0-5]\d:[0-5]\d\.\d", shown)
    assert SkyCoord(shown, unit=("hourangle", "deg")).separation(SkyCoord(ra, dec, unit="deg")).arcsec < 0.1


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.000929, 5.6e-5, "0.929 ± 0.056 mJy"),
        (0.18957, 0.000998, "189.6 ± 1.0 mJy"),
        (-4e-6, None, "−4 µJy"),
        (1234.5, None, "1,234 Jy"),
    ],
)
def test_fluxes_are_rounded_by_their_errors(value, error, shown):
    assert display.flux(value, error) == shown

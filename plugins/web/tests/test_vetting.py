"""The vetting page, its verdicts and the report."""

import base64
import io
import re
import shlex
import shutil
from dataclasses import replace
from html import unescape
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image as Picture
from playwright.sync_api import expect
from trap_web.evidence.card import Card

import trap_core
from tests.support.cli import rows, trap
from tests.support.pipeline import on_disk, series
from tests.support.showcase import source_at
from tests.support.web import served
from trap_core import Archive
from trap_core.testing import Simulator

NOTE = '=1+1 <img src=x onerror="alert(1)"> \\input{x} $Ω$ jkrauz'
TELESCOPE = Simulator(size=256)
X, Y = (each.ravel() for each in np.meshgrid(np.arange(28, 256, 50), np.arange(28, 256, 50)))


@pytest.fixture(scope="module")
def flares(tmp_path_factory):
    """Twenty sources that flare, five in each of four images, among five steady ones."""
    folder = tmp_path_factory.mktemp("flares")
    fluxes = [[200 if n >= 20 else (30 + 2 * n) * (n // 5 == epoch - 1) for n in range(25)] for epoch in range(6)]
    trap_core.run(on_disk(series(fluxes, X, Y, TELESCOPE), folder / "in"), db=folder / "trap.db")
    return folder / "trap.db"


@pytest.fixture
def site(flares):
    with served(shutil.copy(flares, "trap.db")) as client:
        client.queue = list(dict.fromkeys(client.archive.candidates()["source_id"].tolist()))
        client.verdicts = f"/api/sources/{client.queue[0]}/verdicts"
        yield client


def shows(page, source):
    expect(page.locator(f'#vetting[aria-busy="false"] .card[data-source="{source}"]')).to_be_visible()


def test_twenty_candidates_are_vetted_by_keyboard_and_the_verdicts_outlive_a_rebuild(page, site):
    assert len(site.queue) == 20
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(f"{site.address}/candidates")
    page.keyboard.press("v")
    wanted = {}
    for number, source in enumerate(site.queue):
        shows(page, source)
        assert page.evaluate("document.documentElement.scrollHeight") == 800
        verdict = ("real", "artefact", "unsure")[number % 3]
        wanted[str(source)] = verdict, f"'{NOTE}" * (number == 4)
        if number == 4:
            page.keyboard.press("n")
            page.keyboard.type(NOTE)
            page.keyboard.press("Enter")
            page.keyboard.press("r")
            shows(page, site.queue[5])
            page.keyboard.press("z")
            shows(page, source)
        page.keyboard.press(verdict[0])
    expect(page.locator("#progress")).to_have_text("20 of 20; 20 with a verdict")
    page.goto(f"{site.address}/vet?source={site.queue[4]}")
    expect(page.locator(".said q")).to_have_text(NOTE)
    page.wait_for_load_state("networkidle")

    names = {row["source_id"]: row["designation"] for row in rows("export", "candidates")}
    trap("rebuild", "--set", "sourcefinder.detection_sigma=7")
    exported = rows("export", "candidates")
    assert {row["source_id"]: (row["verdict"], row["note"]) for row in exported} == wanted
    assert {row["source_id"]: row["designation"] for row in exported} == names
    assert len(rows("verdict")) == 21


def test_a_held_key_gives_one_verdict_and_a_refused_one_is_told(browser, site):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{site.address}/vet")
        for source in site.queue[:2]:
            shows(page, source)
            page.keyboard.down("a")
        page.keyboard.up("a")
        page.route("**/verdicts", lambda route: route.abort())
        page.keyboard.press("r")
        expect(page.locator("#status")).to_contain_text("The verdict was not recorded.")
        shows(page, site.queue[1])
    assert site.archive.query("verdicts")["source_id"].tolist() == site.queue[:1]
    assert f'data-source="{site.queue[1]}"' in site.get("/vet").text
    assert f"Source {site.queue[0]}<" not in site.get("/candidates?verdict=none").text


def test_a_page_of_another_site_cannot_give_a_verdict(browser, site):
    class Blank(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()

    send = """async (url) => {
        for (const mode of ["cors", "no-cors"]) {
            const headers = { "Content-Type": "application/json" };
            await fetch(url, { method: "POST", mode, headers, body: '{"verdict": "real"}' }).catch(() => {});
        }
    }"""
    with HTTPServer(("127.0.0.1", 0), Blank) as other, browser.new_context() as context:
        Thread(target=other.serve_forever, args=[0.05], daemon=True).start()
        page = context.new_page()
        for origin, count in ((f"http://127.0.0.1:{other.server_port}/", 0), (f"{site.address}/api", 1)):
            page.goto(origin)
            page.evaluate(send, site.address + site.verdicts)
            assert len(site.archive.query("verdicts")) == count
        context.close()
        other.shutdown()


DOUBTFUL = [
    ({"Origin": "http://other.example"}, {}, 403),
    ({"Origin": "null"}, {}, 403),
    ({"Sec-Fetch-Site": "same-site"}, {}, 403),
    ({"X-Forwarded-For": "127.0.0.1"}, {}, 403),
    ({"Host": "other.example"}, {}, 400),
    ({"Content-Type": "text/plain"}, {}, 415),
    ({}, {"note": "x" * 200_001}, 413),
    ({}, {"note": "x" * 10_001}, 400),
    ({}, {"verdict": "great"}, 400),
]


def test_a_doubtful_request_writes_nothing(site):
    replies = [site.post(site.verdicts, json={"verdict": "real"} | body, headers=sent) for sent, body, _ in DOUBTFUL]
    assert [reply.status_code for reply in replies] == [status for *_, status in DOUBTFUL]
    assert len(site.archive.query("verdicts")) == 0


def test_a_token_allows_verdicts_through_a_proxy_and_they_are_not_the_servers_own(site):
    headers = {"Host": "proxy.example", "X-Forwarded-Proto": "https"}
    with served("trap.db", token="abc", hosts=["proxy.example"]) as remote:
        assert remote.post(site.verdicts, json={"verdict": "real"}, headers=headers).status_code == 401
        headers["Authorization"] = "Bearer abc"
        for body in ({"verdict": "real"}, {"verdict": "unsure", "author": "observer"}):
            assert remote.post(site.verdicts, json=body, headers=headers).status_code == 200
        assert remote.delete(f"{site.verdicts}/2", headers=headers).json()["verdict"] == "real"
    assert site.archive.query("verdicts")["author"].tolist() == ["a visitor", "observer"]


@pytest.mark.parametrize(
    ("address", "options", "is_writable"),
    [
        ("127.0.0.1", [], True),
        ("127.0.0.1", ["--read-only"], False),
        ("127.0.0.1", ["--allow-host", "proxy.example"], False),
        ("0.0.0.0", [], False),
        ("0.0.0.0", ["--token", "x"], True),
    ],
)
def test_serve_takes_verdicts_only_on_loopback_or_with_a_token(flares, monkeypatch, address, options, is_writable):
    class Unopened(io.BytesIO):
        def getsockname(self):
            return address, 8000

    started = SimpleNamespace()
    monkeypatch.setattr("trap_web.command._listen", lambda host, port: Unopened())
    monkeypatch.setattr("uvicorn.Server.run", lambda self, sockets: setattr(started, "app", self.config.app))
    trap("serve", "--db", flares, "--host", address, *options)
    assert started.app.state.is_writable == is_writable


def test_a_read_only_server_shows_the_evidence_and_takes_no_verdict(site):
    with served("trap.db", is_writable=False) as locked:
        assert locked.post(site.verdicts, json={"verdict": "real"}).status_code == 405
        assert re.search("takes no verdicts.*Difference", locked.get("/vet").text, re.DOTALL)


def levels(panel):
    """From 0 to 1, with north up."""
    return np.array(Picture.open(io.BytesIO(base64.b64decode(panel.picture.partition(",")[2])))) / 62


def test_the_difference_drops_a_steady_neighbour_and_the_wide_view_finds_a_far_bright_one(tmp_path):
    """The neighbours lie 5 beams to the east, and 50 to the north."""
    telescope = Simulator(size=512)
    x, y = [256, 236, 256], [200, 200, 430]
    trap_core.run(on_disk(series([[0, 100, 3000], [40, 100, 3000], [0, 100, 3000]], x, y, telescope), tmp_path / "in"))
    with Archive() as archive:
        flare, _, far = (
            source_at(archive, *map(float, place)) for place in zip(*telescope.grid.to_sky(x, y), strict=True)
        )
        card = Card.of(archive, flare)
    east = 64 - round(200 / card.width * 128)
    before, at, after = (levels(panel)[64, [64, east]] > 0.9 for panel in card.close.values())
    assert (before.tolist(), at.tolist(), after.tolist()) == ([False, True], [True, True], [False, True])
    assert levels(card.difference)[64, [64, east]] == pytest.approx([1, 0.5], abs=0.15)
    brightest = card.wide.neighbours[0]
    assert (brightest["source_id"], brightest["x"]) == (far, pytest.approx(50, abs=0.3))
    assert re.fullmatch(rf"{far}: 3\.0\d Jy", brightest["label"].text)
    assert levels(card.wide.panel)[round(3 * brightest["y"]), 150] == 1


def test_the_report_needs_no_other_file_and_keeps_text_as_text(browser, site, tmp_path):
    site.archive.record_verdict(site.queue[1], "real", note=NOTE, author="<b>observer</b>")
    trap("report", "-o", "report.html", "--limit", 2)
    assert "2 of 20 sources" in unescape((tmp_path / "report.html").read_text())
    with browser.new_context() as context:
        page, loaded = context.new_page(), []
        page.on("request", lambda request: request.url.startswith("data:") or loaded.append(request.url))
        page.goto(address := (tmp_path / "report.html").as_uri())
        expect(page.locator(".card .panel image")).to_have_count(10)
        expect(page.locator(".card .curve")).to_have_count(2)
        expect(page.locator(".said")).to_contain_text(re.compile(f"<b>observer</b>.*{re.escape(NOTE)}"))
        assert (loaded, page.locator("script, a:not([href^='#'])").count()) == ([address], 0)
    assert "with .html" in trap("report", "-o", "trap.db", status=2).stderr


def test_the_manuals_page_gives_what_it_says(monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "vetting.md").read_text()
    blocks, printed = re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL), ""
    for language, block in blocks:
        for program, *arguments in map(shlex.split, block.splitlines() * (language == "bash")):
            if program == "cd":
                monkeypatch.chdir(*arguments)
            else:
                printed = trap(*arguments, *["--limit", 1] * (arguments[0] == "report")).output
        if language == "text":
            assert printed == block
        elif language == "python":
            exec(block)
    assert "It may be scintillating" in Path("report.html").read_text()


def test_a_negative_flare_in_stokes_v_and_a_candidate_whose_pixels_are_gone_have_their_cards(tmp_path):
    circular = replace(TELESCOPE, stokes="V")
    images = [
        *series([[200, 0]] * 3, X[:2], Y[:2], TELESCOPE),
        *series([[0, 0], [0, 0], [0, -30]], X[:2], Y[:2], circular, 1),
    ]
    trap_core.run(on_disk(images, tmp_path / "in"), settings={"sourcefinder.stokes": ["I", "V"]})
    with served("trap.db") as site:
        card = Card.of(site.archive, site.archive.candidates()["source_id"][0])
        assert (levels(card.close["At"])[64, 64], levels(card.difference)[64, 64]) == pytest.approx((0, 0), abs=0.1)
        assert not any(mark["is_limit"] for mark in card.curve.marks)
        assert re.search(r"Brightest −(2[7-9]|3[0-3])", site.get("/candidates").text)
        shutil.rmtree(tmp_path / "in")
        assert site.get("/vet").text.count("Pixels are gone") == 4

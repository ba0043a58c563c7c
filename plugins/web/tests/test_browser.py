"""In real Chromium. Every test fails on a console error, a dialog, or a request to anywhere but its server."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

import trap_core
from tests.support.cli import trap
from tests.support.showcase import HTML_NAME, source_at
from tests.support.web import served
from trap_core.testing import Simulator


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    trap("demo", folder, "--quiet")
    with (folder / "images" / "truth.csv").open() as file, served(folder / "trap.db") as site:
        truth = [row for row in csv.DictReader(file) if row["kind"] == "transient"]
        site.transient = source_at(site.archive, float(truth[0]["ra"]), float(truth[0]["dec"]))
        site.true_flux = [1e3 * float(row["flux"]) for row in truth]
        yield site


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


BRIGHTNESS_AT_CENTRES = """images => Promise.all(images.map(async (image) => {
    image.loading = "eager";
    await image.decode();
    const context = new OffscreenCanvas(100, 100).getContext("2d");
    context.drawImage(image, 0, 0, 100, 100);
    const [red, green, blue] = context.getImageData(50, 50, 1, 1).data;
    return 0.3 * red + 0.6 * green + 0.1 * blue;
}))"""


def test_from_the_overview_through_the_plane_to_the_demos_transient(page, demo):
    page.goto(demo.address)
    expect(page.locator("#noise .scatterlayer .point")).to_have_count(20)
    expect(page.locator("#coverage.drawn")).to_be_visible()
    page.get_by_role("link", name="η–V plane").click()

    expect(page.locator("#plane.drawn .scatterlayer .point")).to_have_count(62)
    highest_v = min(map(middle, page.locator("#plane .scatterlayer .point").all()), key=lambda place: place[1])
    page.mouse.move(*highest_v, steps=3)
    expect(page.locator("#plane .hovertext")).to_contain_text(f"Source {demo.transient}")
    page.mouse.click(*highest_v)

    expect(page.locator("h1")).to_have_text(f"Source {demo.transient} likely variable")
    expect(page.locator("#light-curve .scatterlayer .point")).to_have_count(20)
    expect(page.locator("#light-curve .legendtext")).to_have_text(
        [f"1.4 GHz, {kind}" for kind in ("3σ upper limit", "blind", "forced")]
    )
    drawn = page.locator("#light-curve").evaluate(
        "chart => chart.data.flatMap(line => line.marker ? line.x.map((x, n) => [x, line.y[n], !line.error_y]) : [])"
    )
    for (_, flux, is_limit), true_flux in zip(sorted(drawn), demo.true_flux, strict=True):
        assert true_flux < flux < 7 if is_limit else flux == pytest.approx(true_flux, abs=4)
    # On one colour scale, the middle of each cut-out is as bright as the source then was.
    brightness = page.locator(".strip img").evaluate_all(BRIGHTNESS_AT_CENTRES)
    assert np.corrcoef(brightness, np.arcsinh(np.divide(demo.true_flux, 3)))[0, 1] > 0.95


def test_the_cuts_move_by_typing_and_by_dragging_and_the_address_follows(page, demo):
    page.goto(f"{demo.address}/variability")
    expect(page.locator("#plane.drawn")).to_be_visible()
    rows = page.locator("#table tbody tr")
    expect(rows).to_have_count(2)
    page.get_by_label("V at least").fill("1")
    page.get_by_label("V at least").press("Tab")
    expect(rows).to_have_count(1)

    x, y = middle(page.locator("#plane path[data-index='1']"))
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x, y + 110, steps=4)
    page.mouse.up()
    expect(rows).to_have_count(2)
    v = page.get_by_label("V at least").input_value()
    assert 0.1 < float(v) < 0.4
    assert page.url.endswith(f"?eta=2&v={v}")
    page.reload()
    expect(page.get_by_label("V at least")).to_have_value(v)


def test_keys_step_through_the_filtered_candidates(page, site):
    page.goto(f"{site.address}/candidates")
    page.get_by_label("Kind").select_option("variable")
    first, second, *rest = site.archive.query("candidates", where=[("kind", "=", "variable")])["source_id"]
    expect(page.locator(".candidate")).to_have_count(2 + len(rest))
    page.wait_for_load_state()
    for key in ("j", "j", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("h1")).to_contain_text(f"Source {second} ")
    expect(page.locator("#light-curve.drawn")).to_be_visible()
    page.keyboard.press("k")
    expect(page.locator("h1")).to_contain_text(f"Source {first} ")
    expect(page.locator("#light-curve.drawn")).to_be_visible()
    page.keyboard.press("u")
    expect(page.locator("#rank-1")).to_be_focused()


def test_a_click_zooms_to_that_place_and_a_mark_opens_its_source(page, site):
    page.goto(f"{site.address}/images/7")
    mark = page.locator(f".sky a[href$='/sources/{site.transient}'] circle")
    x, y = middle(mark)
    scale = page.locator(".sky image").bounding_box()["width"] / 160
    page.mouse.click(x + 8 * scale, y - 6 * scale)
    expect(page.locator("h2").first).to_contain_text("Around")
    scale = page.locator(".sky image").bounding_box()["width"] / 128
    assert np.subtract(middle(page.locator(".sky image")), middle(mark)) / scale == pytest.approx((8, -6), abs=1)
    mark.click()
    expect(page.locator("h1")).to_contain_text(f"Source {site.transient} ")


def test_html_in_a_name_is_shown_and_not_run(page, site):
    page.goto(f"{site.address}/sources")
    page.get_by_role("searchbox").fill("<img")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text(HTML_NAME)
    expect(page.locator("#light-curve.drawn")).to_be_visible()


def test_no_page_is_wider_than_a_phone(page, site):
    page.set_viewport_size({"width": 360, "height": 700})
    for path in ("", "candidates", "vet", "variability", "images", "images/17", f"sources/{site.named}", "api"):
        page.goto(f"{site.address}/{path}")
        expect(page.locator(".chart:not(.drawn)")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path


def test_the_overview_shows_a_new_candidate_without_a_reload(page):
    telescope, rng = replace(Simulator(), size=96), np.random.default_rng(1)
    trap_core.run([telescope.observe(150, 30, 0, rng, 0)])
    with served("trap.db", token="s3cret") as site:
        page.clock.install()
        page.goto(f"{site.address}/?token=s3cret")
        expect(page.locator("#coverage.drawn")).to_be_visible()
        expect(page.get_by_text("No source is a candidate so far.")).to_be_visible()
        assert "s3cret" not in page.url + page.content()
        trap_core.run([telescope.observe(150, 30, 0.05, rng, 1)])
        page.clock.fast_forward(6000)
        expect(page.locator(".candidate")).to_contain_text("likely")
        expect(page.locator("#noise .scatterlayer .point")).to_have_count(2)
        page.wait_for_load_state("networkidle")
        page.close()

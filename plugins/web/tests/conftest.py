import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.showcase import source_at, write_showcase
from tests.support.web import served

expect.set_options(timeout=30_000)
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if not (program := os.environ.get("TRAP_TEST_BROWSER") or shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH; install it, or set TRAP_TEST_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@pytest.fixture
def page(browser):
    trouble, origins = [], set()
    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: origins.update(re.findall(r"^\w+://[^/]+", request.url)))
        yield page
    assert not trouble
    assert [origin.rpartition(":")[0] for origin in origins] == ["http://127.0.0.1"]


@pytest.fixture(scope="session")
def showcase(tmp_path_factory):
    showcase = write_showcase(tmp_path_factory.mktemp("showcase"))
    showcase.db = showcase.folder / "trap.db"
    showcase.run(showcase.db)
    return showcase


@pytest.fixture(scope="session")
def site(showcase):
    with served(showcase.db) as client:
        client.transient, client.variable, client.named = (
            source_at(client.archive, showcase.ra[n], showcase.dec[n]) for n in (0, 1, -1)
        )
        yield client

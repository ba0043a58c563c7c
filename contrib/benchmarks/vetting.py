"""How soon the next candidate shows after the key of a verdict, in a real browser.

The time runs from the key to the first frame after the next candidate is in the page, and includes writing the
verdict. It is taken for a person who looks at each candidate for a second, and for one who does not look at all and so
waits for the server. It needs ``chromium`` on the PATH, or its path in ``TRAP_TEST_BROWSER``.
"""

import argparse
import os
import shutil
import statistics
import tempfile
from pathlib import Path

import trap_core
from contrib.benchmarks.web import running_server
from trap_core.testing.series import write_series

_PAUSES = {"after a look of 1 s": 1000, "with no look": 0}
_FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
_STOPWATCH = """() => {
    document.addEventListener("keydown", (event) => {
        window.taken = new Promise((resolve) => {
            const stop = () => resolve(performance.now() - event.timeStamp);
            const painted = () => requestAnimationFrame(() => setTimeout(stop));
            new MutationObserver((_, own) => (own.disconnect(), painted())).observe(card, { childList: true });
        });
    }, true);
}"""


def run(work: Path, size: int = 2048, epochs: int = 30) -> None:
    """Keeps its images in the folder ``bench-vetting`` of ``work``."""
    from playwright.sync_api import sync_playwright

    folder = work / "bench-vetting" / f"{size}-{epochs}"
    if not (archive := folder / "trap.db").exists():
        paths = write_series(folder / "images", epochs=epochs, size=size, sources=100, transients=15, variables=15)
        trap_core.run(paths, db=folder / "new.db", without="log")
        (folder / "new.db").rename(archive)
    with trap_core.Archive(archive) as opened:
        count = min(len(set(opened.candidates()["source_id"])) - 1, 20)
    print(f"{count} verdicts, on {epochs} images of {size} × {size} pixels.\n")
    print("| Key pressed | Median (ms) | Slowest (ms) |\n|---|--:|--:|")
    program = os.environ.get("TRAP_TEST_BROWSER") or shutil.which("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=_FLAGS) as browser:
        for name, pause in _PAUSES.items():
            with running_server(Path(shutil.copy(archive, folder / f"vetted-{pause}.db"))) as server:
                page, times = browser.new_page(viewport={"width": 1280, "height": 800}), []
                page.goto(f"http://{server.host}:{server.port}/vet")
                page.evaluate(_STOPWATCH)
                for _ in range(count):
                    page.locator('#vetting[aria-busy="false"]').wait_for()
                    page.wait_for_timeout(pause)
                    page.keyboard.press("r")
                    times.append(page.evaluate("window.taken"))
                page.close()
            print(f"| {name} | {statistics.median(times):.0f} | {max(times):.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, help="keep the images here between runs")
    parser.add_argument("--size", type=int, default=2048, help="the side of an image, in pixels")
    parser.add_argument("--epochs", type=int, default=30, help="the number of images")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        run((options.work or Path(temporary)).absolute(), options.size, options.epochs)


if __name__ == "__main__":
    main()

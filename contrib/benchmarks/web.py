"""How much longer each page of the web interface takes with a million measurements than with ten thousand.

The small archive is 100 sources in 100 epochs. The large ones have 10,000 epochs; or 100 fields; or 10,000 sources
in each image. Times are medians of requests to a real server, which go to the four archives in turn.
"""

import argparse
import http.client
import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from contrib.benchmarks._web_archives import SHAPES, build, path_of

REPEATS = 51


@contextmanager
def running_server(archive: Path) -> Iterator[http.client.HTTPConnection]:
    command = [sys.executable, "-m", "trap_core", "serve", "--db", str(archive), "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            if not (address := re.search(r"http://(\S+)/", line := process.stderr.readline())):
                raise SystemExit(line)
            with closing(http.client.HTTPConnection(address[1])) as connection:
                yield connection
        finally:
            process.terminate()


def _get(server: http.client.HTTPConnection, path: str) -> bytes:
    server.request("GET", path)
    reply = server.getresponse()
    content = reply.read()
    if reply.status != 200:
        raise SystemExit(f"{path} gave status {reply.status}: {content[-500:]!r}")
    return content


def _pages(small: http.client.HTTPConnection) -> dict[str, str]:
    transient, variable = (
        json.loads(_get(small, f"/api/tables/candidates?where=kind={kind}&order=source_id"))["rows"][0]
        for kind in ("likely", "variable")
    )
    source, image, ra, dec = (transient[name] for name in ("source_id", "image_id", "ra", "dec"))
    return {
        "overview": "/",
        "candidates": "/candidates",
        "candidates, filtered": "/candidates?kind=variable&flagged=no&sort=-significance",
        "η–V plane": "/variability",
        "sources": "/sources",
        "images": "/images",
        "images, newest first": "/images?sort=-time",
        "a transient": f"/sources/{source}?rank=1",
        "a variable": f"/sources/{variable['source_id']}",
        "an image": f"/images/{image}",
        "an image, zoomed": f"/images/{image}?source={source}",
        "a cut-out": f"/images/{image}/cutout.svg?ra={ra}&dec={dec}",
        "a sparkline": f"/sources/{source}/sparkline.svg?band=1",
        "search by position": f"/search?q={ra}+{dec}",
        "search by name": "/search?q=3C",
        "cone search": f"/scs?RA={ra}&DEC={dec}&SR=0.2",
        "API, a light curve": f"/api/tables/lightcurves?source={source}&order=measurement_id",
        "sources, sorted by η": "/sources?sort=-eta",
        "sources, sorted by flux": "/sources?sort=-weighted_int_flux",
        "sources, sorted by V": "/sources?sort=-v",
        "sources, sorted by position": "/sources?sort=ra",
        "images, sorted by rms": "/images?sort=-rms",
        "candidates, sorted by η": "/candidates?sort=-eta",
    }


def _measure(folder: Path, repeats: int) -> None:
    with ExitStack() as stack:
        servers = [stack.enter_context(running_server(path_of(folder, shape))) for shape in ("small", *SHAPES)]
        sizes = [json.loads(_get(server, "/api/summary"))["measurements"] for server in servers]
        print(f"Measurements: {', '.join(f'{size:,}' for size in sizes)}.\n")
        print(f"| Page | Small (ms) | {' | '.join(SHAPES)} | Largest reply (kB) |\n|---{'|--:' * (len(SHAPES) + 2)}|")
        for name, path in _pages(servers[0]).items():
            largest = max(len(_get(server, path)) for server in servers)
            rounds = [[_seconds(server, path) for server in servers] for _ in range(repeats)]
            small, *large = map(statistics.median, zip(*rounds, strict=True))
            ratios = " | ".join(f"{seconds / small:.2f}×" for seconds in large)
            print(f"| {name} | {small * 1e3:.0f} | {ratios} | {largest / 1e3:.0f} |", flush=True)


def _seconds(server: http.client.HTTPConnection, path: str) -> float:
    start = time.perf_counter()
    _get(server, path)
    return time.perf_counter() - start


def run(work: Path, repeats: int = REPEATS) -> None:
    """Keeps the archives, 1.2 GB, in the folder ``bench-web`` of ``work``. With no repeats it only builds them."""
    folder = work / "bench-web"
    if not (built := folder / "built").exists():
        shutil.rmtree(folder, ignore_errors=True)
        build(folder)
        built.touch()
    if repeats:
        _measure(folder, repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, help="keep the archives here between runs")
    parser.add_argument(
        "--repeats", type=int, default=REPEATS, help="requests for each page; 0 only builds the archives"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        run((options.work or Path(temporary)).absolute(), options.repeats)


if __name__ == "__main__":
    main()

"""The files of contrib/deployment, moved into a test's folder and run as systemd would run them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from tests.support.clusters import redis_server
from tests.support.realtime import background, lines, series, wait_for
from tests.support.servers import free_port

EXAMPLES = Path(__file__).parents[2] / "contrib" / "deployment"


@pytest.fixture
def port(tmp_path):
    port = free_port()
    moved = {"/opt/trap/bin": Path(sys.executable).parent, "/etc/trap": tmp_path, "/var/lib/trap": tmp_path}
    moved |= {"/srv/images": tmp_path / "images", "@head:6379": f"@127.0.0.1:{port}"}
    for path in EXAMPLES.iterdir():
        text = re.sub("|".join(moved), lambda match: str(moved[match[0]]), path.read_text())
        (tmp_path / path.name).write_text(text)
    Path("images").mkdir()
    return port


def assignments(name):
    return dict(re.findall(r"(?m)^(\w+)=-?(.*)$", Path(name).read_text()))


@contextmanager
def service(name):
    unit = assignments(name)
    env = os.environ | assignments(unit["EnvironmentFile"])
    if "ExecStartPre" in unit:
        subprocess.run(shlex.split(unit["ExecStartPre"]), env=env, check=True)
    with background(*shlex.split(unit["ExecStart"]), log="journal", env=env) as process:
        yield
        process.terminate()
        assert process.wait(float(unit["TimeoutStopSec"])) == 0, Path("journal").read_text()


def images_raise_an_alert():
    with service("trap.service"):
        series(epochs=range(3))
        assert wait_for(lambda: lines("alerts.jsonl"))[0]["kind"] == "likely"


@pytest.mark.parametrize("name", ["trap.service", "trap-worker.service"])
def test_systemd_accepts_the_unit(name, port):
    if not shutil.which("systemd-analyze"):
        pytest.skip("install systemd")
    result = subprocess.run(["systemd-analyze", "verify", Path(name).absolute()], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert name not in result.stderr


def test_one_machine(port):
    images_raise_an_alert()


def test_a_cluster(port):
    pytest.importorskip("trap_celery")
    shutil.copy("cluster.toml", "trap.toml")
    with redis_server(".", Path("redis.conf").absolute(), port=port), ExitStack() as workers:
        for _ in range(2):
            workers.enter_context(service("trap-worker.service"))
        images_raise_an_alert()
    assert all(b"CHANGE-ME" not in path.read_bytes() for path in [Path("journal"), *Path().glob("trap.db*")])

import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.cli import trap
from tests.support.realtime import series
from tests.support.servers import DATABASES, PASSWORD, free_port, new_database


@pytest.mark.parametrize("kind", DATABASES)
def test_it_tries_a_database_and_makes_nothing(kind):
    url = new_database(kind)
    before = set(Path().iterdir())
    options = "--db", url, "--set", "jsonl.path=alerts.jsonl", "--set", "pixels.url=copies"
    for _ in range(2):
        assert "the first run" in trap("check", *options).stdout
    assert set(Path().iterdir()) == before
    trap("run", *series(epochs=[0]), "--db", url)
    output = trap("check", "--db", url).stdout
    assert "has the dataset 'default'" in output
    assert PASSWORD not in output


def test_every_failure_is_reported():
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("CREATE TABLE mine (x)")
    output = trap("check", "--db", "other.db", "--set", "jsonl.path=absent/alerts.jsonl", status=1).stdout
    failed = [line.split(":")[0] for line in output.splitlines() if line.startswith("FAILED")]
    assert failed == ["FAILED  database", "FAILED  sink jsonl"]


def test_a_folder_that_is_absent_fails():
    assert "cannot be written" in trap("check", "--db", "absent/trap.db", status=1).stdout


def test_a_server_that_is_down_fails():
    pytest.importorskip("trap_postgres")
    output = trap("check", "--db", f"postgresql://trap:hush@127.0.0.1:{free_port()}/trap", status=1).stdout
    assert "FAILED  database" in output
    assert "hush" not in output


@pytest.mark.parametrize("setting", ["alerts.kind=likely", "monitor=absent.csv", "executor=none"])
def test_wrong_config_is_status_2(setting):
    trap("check", "--set", setting, status=2)


def test_it_asks_a_worker():
    assert "a worker of processes answers" in trap("check", "--set", "executor=processes").stdout


def test_help_needs_no_numpy():
    code = "import sys, trap_core.cli.alerts, trap_core.cli.check; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)

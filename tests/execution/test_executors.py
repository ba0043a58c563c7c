import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import trap_core
from tests.support import clusters
from tests.support.cli import rows, trap
from tests.support.realtime import observe, series, trap_in_background, wait_for


@pytest.mark.parametrize("executor", ["threads", "processes"])
def test_exports_equal_those_of_a_serial_run(executor):
    clusters.equals_serial(["--executor", executor])


def test_exports_are_the_same_when_no_pixels_are_kept():
    clusters.equals_serial(["--set", "limits.look_ahead_mb=0.001"])


def test_only_the_image_that_kills_is_lost():
    clusters.survives_deaths(["--executor", "processes"])


def paused_run():
    paths = series(epochs=range(12))
    clusters.order(paths[1], "pause").touch()
    options = "--executor", "processes", "--workers", 2, "--plugins", "saboteur"
    return paths[1], trap_in_background("run", "images", *options, env=clusters.with_saboteur("site"))


def test_ctrl_c_leaves_the_workers_to_finish_the_step():
    paused, run = paused_run()
    with run as process:
        clusters.worker_holding(paused)
        wait_for(lambda: rows("export", "images"))
        os.killpg(process.pid, signal.SIGINT)
        clusters.order(paused, "taken").unlink()
        assert process.wait(60) == 1
    log = Path("run.log").read_text()
    assert "Stopped early" in log
    assert "Traceback" not in log
    assert "lost" not in log
    assert {row["status"] for row in rows("export", "images")} == {"processed"}


def test_busy_workers_die_with_their_parent():
    paused, run = paused_run()
    with run as process:
        busy = clusters.worker_holding(paused)
        children = psutil.Process(process.pid).children()
        assert busy in [child.pid for child in children]
        process.kill()

        def is_gone(child):
            try:
                return child.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True

        wait_for(lambda: all(map(is_gone, children)), 20)


def test_a_script_needs_no_main_guard():
    series(epochs=[0])
    Path("script.py").write_text(
        "import trap_core\nprint('start')\nprint(trap_core.run('images', executor='processes', workers=1).processed)"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "start\n1\n"


def test_images_with_no_file_are_refused_before_anything_is_made():
    with pytest.raises(trap_core.ConfigError, match="use --executor threads"):
        trap_core.run([observe(0)], executor="processes")
    assert not Path("trap.db").exists()


def test_an_unknown_executor_lists_the_known():
    series(epochs=[0])
    assert "Did you mean 'processes'" in trap("run", "images", "--executor", "process", status=2).stderr

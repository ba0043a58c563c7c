import csv
import json
import os
import pty
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from tests.support.cli import rows, spawn, trap
from tests.support.pipeline import SMALL, on_disk, series
from trap_core import sky
from trap_core.testing import write_fits

#: The promised columns, which may only ever be added to.
MEASUREMENT = (
    "measurement_id image_id kind ra dec ra_err dec_err peak_flux peak_flux_err int_flux int_flux_err major minor "
    "angle significance local_rms flags"
)
HEADER = "url plane time duration freq bandwidth band_id stokes telescope ra dec beam_major beam_minor beam_angle"
COLUMNS = {
    "images": f"image_id {HEADER} rms rms_min rms_max status reason",
    "measurements": MEASUREMENT,
    "lightcurves": f"source_id time freq band_id stokes {MEASUREMENT} v eta",
    "sources": "source_id parent_id name monitored ra dec ra_err dec_err band_id freq stokes n_points n_detections "
    "mean_peak_flux mean_int_flux weighted_peak_flux weighted_int_flux v eta p_variable two_epoch_vs two_epoch_m",
    "candidates": "source_id kind ra dec image_id time freq stokes peak_flux v eta flags",
}


@pytest.fixture
def images(tmp_path):
    return on_disk(series([[30, 0], [30, 50]], [30, 90], [30, 90]), tmp_path / "in")


def test_the_exported_columns(images):
    trap("run", *images)
    for table, columns in COLUMNS.items():
        assert list(rows("export", table)[0])[: len(columns.split())] == columns.split()
    assert rows("export", "images")[1]["time"] == "2024-01-01T01:00:00.000000"


def test_run_prints_a_summary_and_the_command_to_look_further(images):
    result = trap("run", *images, "--db", "my sky.db", "--dataset", "night")
    assert result.stdout == ""
    assert (
        "Images: 2 processed, 0 rejected, 0 unreadable.\nSources: 2. Candidates: 1 likely, 1 variable." in result.stderr
    )
    assert "trap-pipeline export candidates --db 'my sky.db' --dataset night" in result.stderr
    assert trap("run", *images, "--quiet").output == ""


def test_images_can_come_from_the_config(images):
    assert "No images are named" in trap("run", status=2).stderr
    Path("trap.toml").write_text('images = ["in/*.fits"]')
    assert "2 processed" in trap("run").stderr


def test_errors_are_sentences_with_a_traceback_only_when_verbose(images):
    message = trap("export", "sources", status=1).stderr
    assert message.startswith("Error: There is no archive at")
    assert message.count("\n") == 1
    assert "Traceback" in trap("export", "sources", "--verbose", status=1).stderr
    assert not Path("trap.db").exists()
    trap("run", *images)
    assert "Did you mean 'default'?" in trap("export", "sources", "--dataset", "defualt", status=2).stderr
    assert "Did you mean 'export'?" in trap("exprot", status=2).stderr
    assert "Did you mean 'lofar'?" in trap("run", *images, "--plugins", "lofer", status=2).stderr


def test_a_file_name_cannot_steer_the_terminal():
    Path("\x1b[2J.fits").touch()
    assert "\\x1b[2J.fits" in trap("run", ".", status=3).stderr


def test_find_prints_what_run_stores_and_writes_its_products(images):
    found = rows("find", images[1], "--regions", "a.reg", "--maps", "maps")
    trap("run", images[1])
    for ours, stored in zip(found, rows("export", "measurements"), strict=True):
        assert {name: ours[name] for name in MEASUREMENT.split()} == {
            name: stored[name] for name in MEASUREMENT.split()
        }
    assert Path("a.reg").read_text().count("ellipse") == 2
    assert [fits.getdata(path).squeeze().shape for path in Path("maps").iterdir()] == [(128, 128)] * 3


def test_find_and_inspect_need_no_time_and_go_on_after_a_bad_file():
    write_fits(series([[30]], 60, 60)[0], Path("b.fits"), {"DATE-OBS": None})
    Path("a.fits").write_text("junk")
    assert len(rows("find", "a.fits", "b.fits", status=3)) == 1
    (plane,) = json.loads(trap("inspect", ".", "--json", "--set", "image.duration=60", status=3).stdout)
    assert list(plane)[:14] == HEADER.split()
    assert (plane["time"], plane["duration"], plane["beam_major"]) == (None, 60, pytest.approx(50))
    assert "BMAJ" in plane["origins"]["beam_major"]
    assert "BMAJ" in trap("inspect", "b.fits").stdout


def test_plugins_lists_states():
    table = {line.split()[0]: line for line in trap("plugins", "--plugins", "ami").stdout.splitlines()}
    assert table["fits"].split()[1:] == ["enabled", "trap-core", "0.1.0", "accessors"]
    assert ("  enabled" in table["ami"], "not enabled" in table["vla"], "on demand" in table["casa"]) == (True,) * 3


def test_the_demo_finds_what_its_truth_table_holds():
    Path("trap.toml").write_text("[jsonl]\npath = 'survey.jsonl'")
    trap("demo", "here")
    with Path("here/images/truth.csv").open() as file:
        truth = {row["kind"]: (float(row["ra"]), float(row["dec"])) for row in csv.DictReader(file)}
    found = {
        (row["kind"], name)
        for row in rows("export", "candidates", "--db", "here/trap.db")
        for name in [min(truth, key=lambda name: sky.separation(*truth[name], float(row["ra"]), float(row["dec"])))]
    }
    assert found == {("likely", "transient"), ("variable", "transient"), ("variable", "variable")}
    assert Path("here/demo.png").read_bytes().startswith(b"\x89PNG")
    assert not Path("survey.jsonl").exists()
    assert "20 skipped" in trap("demo", "here").stderr


def test_simulate_refuses_a_field_that_is_too_full():
    assert "larger --size" in trap("simulate", "out", "--size", 64, "--sources", 500, status=2).stderr


def test_the_simulators_noise_has_the_beam_as_its_autocorrelation():
    telescope = replace(SMALL, size=512)
    noise = telescope.noise(np.random.default_rng(0))
    beam = telescope.sources(*telescope.grid.to_sky(256, 256), 1.0)
    for dx, dy in [(0, 0), (2, 0), (0, 2), (2, 2), (-2, 2), (9, 0)]:
        assert np.mean(noise * np.roll(noise, (dy, dx), (0, 1))) == pytest.approx(beam[256 + dy, 256 + dx], abs=0.04)


def test_a_terminal_gets_a_progress_bar(images):
    terminal, far_end = pty.openpty()
    command = [sys.executable, "-m", "trap_core", "run", *images]
    with subprocess.Popen(command, stderr=far_end, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(far_end)
        shown = b""
        while b"Look further" not in shown:
            shown += os.read(terminal, 4096)
    os.close(terminal)
    assert process.returncode == 0
    assert b"Processing" in shown
    assert b"2/2" in shown


def imported_by(*arguments):
    process = spawn(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    lines = process.communicate()[1].splitlines()
    assert process.returncode == 0
    return {line.rpartition("|")[2].strip() for line in lines}


def test_commands_import_only_what_they_need(images):
    assert "numpy" not in imported_by("--help")
    running = imported_by("run", *images)
    assert "llvmlite" in running
    assert not running & {"numba", "alembic", "matplotlib", "casacore", "scipy.spatial", "scipy.stats"}
    assert not imported_by("export", "sources") & {"numba", "llvmlite", "astropy", "scipy"}


def bash(script):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    script = f'eval "$(trap-pipeline shell-init)"\n{script}'
    return subprocess.run(["bash", "-euc", script], env=environment, text=True, capture_output=True, check=True).stdout


def test_after_shell_init_trap_is_both_our_program_and_the_builtin():
    assert bash("trap 'echo goodbye' EXIT; trap --version; trap -p EXIT").splitlines() == [
        "TraP, version 0.1.0",
        "trap -- 'echo goodbye' EXIT",
        "goodbye",
    ]


def test_bash_completes_commands_and_options():
    complete = 'COMP_WORDS=({}); COMP_CWORD={}; _trap_complete; echo "${{COMPREPLY[@]}}"'
    script = "\n".join([complete.format("trap expo", 1), complete.format("trap run --wor", 2)])
    assert bash(script).splitlines() == ["export", "--workers"]

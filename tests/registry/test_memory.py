"""A dataset remembers its settings and plugins."""

import json
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path
from typing import Annotated

import pytest

import trap_core
from tests.support.cli import rows, trap
from tests.support.pipeline import SMALL, on_disk, plugin, series
from tests.support.servers import DATABASES, new_database
from trap_core.config import MAY_CHANGE, Location, Secret, Settings
from trap_core.registry import plugins
from trap_core.registry.discovery import discover


@pytest.fixture
def paths(tmp_path):
    return on_disk(series([[0], [0], [40]], 60, 60), tmp_path / "in")


@pytest.fixture
def install(monkeypatch):
    return lambda *extra: monkeypatch.setattr(plugins, "discover", lambda: (*discover(), *extra))


def shown(*options):
    return tomllib.loads(trap("config", "show", *options).stdout)


def sets(**values):
    return [word for key, value in values.items() for word in ("--set", f"{key.replace('__', '.')}={value}")]


def rewrite(column, change):
    with closing(sqlite3.connect("trap.db")) as connection, connection:
        value = json.loads(connection.execute(f"SELECT {column} FROM runs").fetchone()[0])
        change(value)
        connection.execute(f"UPDATE runs SET {column} = ?", [json.dumps(value)])


@pytest.mark.parametrize("kind", DATABASES)
def test_commands_and_python_start_from_the_last_run(paths, kind):
    db = ["--db", url := new_database(kind)]
    trap("run", paths[0], *db, "--plugins", "vla", *sets(sourcefinder__detection_sigma=8, pixels__url="pixels"))
    trap("monitor", "add", SMALL.ra, SMALL.dec, *db)
    assert trap_core.run(paths, db=url).processed == 2
    assert len(list(Path("pixels").rglob("*.fits"))) == 3
    assert (shown(*db)["plugins"], shown(*db)["sourcefinder"]["detection_sigma"]) == (["vla"], 8)
    assert (shown(*db, "--dataset", "new")["plugins"], shown()["sourcefinder"]["detection_sigma"]) == ([], 6)


def test_the_file_and_the_flags_go_on_top_and_an_allowed_change_is_remembered(paths):
    trap("run", paths[0], *sets(sourcefinder__detection_sigma=12, quality__rms_max=1))
    # This is above the default detection threshold, so it is valid only with the remembered one.
    Path("trap.toml").write_text("[sourcefinder]\nanalysis_sigma = 7")
    assert "analysis_sigma was" in trap("run", paths[1], status=2).stderr
    trap("run", paths[1], "--allow-changes", *sets(quality__rms_max="unset"))
    Path("trap.toml").unlink()
    found = shown()
    assert (found["sourcefinder"]["detection_sigma"], found["sourcefinder"]["analysis_sigma"]) == (12, 7)
    assert "rms_max" not in found["quality"]


def test_what_belongs_to_one_run_is_forgotten(paths):
    Path("list.csv").write_text(f"name,ra,dec\nA,{SMALL.ra},{SMALL.dec}\n")
    once = sets(image__time="2020-01-01T00:00:00", jsonl__path="a.jsonl", voevent__folder="events", lofar__duration=5)
    once += ["--plugins", "voevent,lofar", "--monitor", "list.csv", "--workers", 1, "--executor", "serial"]
    trap("run", paths[0], *once, *sets(crossmatch__catalogues="list.csv"))
    assert shown()["crossmatch"]["catalogues"] == [str(Path("list.csv").absolute())]
    Path("list.csv").unlink()
    Path("trap.db").rename("moved.db")
    assert shown("--db", "moved.db") == shown("--db", "moved.db", "--dataset", "new", "--plugins", "lofar") | {
        "dataset": "default"
    }
    assert "list.csv, which is gone" in trap("run", *paths[1:], "--db", "moved.db").stderr
    assert "likely" in {row["kind"] for row in rows("export", "candidates", "--db", "moved.db")}
    assert [*Path().glob("events/*"), *(path for path in Path().glob("*.jsonl") if path.read_text())] == []


class Mixed(Settings):
    level: int = 1
    token: Secret | None = None
    service: Annotated[Location | None, MAY_CHANGE] = None


def test_a_remembered_plugin_has_no_secret_sink_or_stream(paths, install):
    seen, provided = [], []
    hooks = {"trap_settings": lambda: Mixed, "trap_quality_checks": lambda config: seen.append(config.of(Mixed))}
    hooks |= dict.fromkeys(["trap_alert_sinks", "trap_image_streams"], lambda: provided.append(True))
    install(plugin("mixed", **hooks))
    trap("run", paths[0], "--plugins", "mixed", *sets(mixed__level=3, mixed__service="tcp://localhost"))
    rewrite("config", lambda config: config["mixed"].update(token="***"))
    assert provided.pop()
    trap("run", paths[1])
    assert "No images are named" in trap("run", status=2).stderr
    assert (seen[-1], provided) == (Mixed(level=3), [])


def test_a_pixel_store_is_remembered_without_its_password(paths):
    trap("run", paths[0])
    rewrite("config", lambda config: config["pixels"].update(url="mongodb://me:***@localhost/trap?tlsPassword=***&w=1"))
    assert shown()["pixels"]["url"] == "mongodb://me@localhost/trap?w=1"


@pytest.mark.parametrize("by_first_release", [False, True])
def test_a_built_in_stays_left_out_until_it_is_named(paths, by_first_release):
    trap("run", paths[0], "--without", "quality,two_epoch,log")
    if by_first_release:
        rewrite("fingerprint", lambda fingerprint: fingerprint.pop("left out"))
    trap("run", paths[1])
    assert json.loads(fingerprints()[-1])["left out"] == ["quality", "two_epoch"]
    assert "log" in shown()
    assert "quality is new" in trap("run", paths[2], "--plugins", "quality", status=2).stderr


def fingerprints():
    with closing(sqlite3.connect("trap.db")) as connection:
        return [row[0] for row in connection.execute("SELECT fingerprint FROM runs ORDER BY run_id")]


def test_a_later_release_may_add_built_ins_and_add_or_drop_keys(paths, install):
    def as_an_older_release_had_it(config):
        del config["transients"]["margin"]
        config |= {"retired": {"key": 1}, "bands": [{"name": "L", "freq_min": 1.0, "freq_max": 2.0, "retired": 1}]}
        config["sourcefinder"]["retired"] = config["quality"]["retired"] = 1

    trap("run", paths[0], *sets(bands='[{name="L",freq_min=1,freq_max=2}]'))
    rewrite("config", as_an_older_release_had_it)
    rewrite("fingerprint", lambda fingerprint: [fingerprint.pop(key) for key in ("left out", "transients.margin")])
    install(plugin("added", "trap-core", trap_quality_checks=lambda: [], trap_settings=lambda: Mixed))
    trap("run", paths[1])
    assert "added" in json.loads(fingerprints()[-1])["plugins"]


@pytest.mark.parametrize(("broken", "message"), [(False, "theirs is missing"), (True, "--without theirs")])
def test_a_plugin_that_is_gone_or_broken_stops_a_run_and_no_reader(paths, install, broken, message):
    install(plugin("theirs", trap_quality_checks=lambda: []))
    trap("run", paths[0], "--plugins", "theirs")
    install(*[plugin("theirs", trap_quality_checks=lambda: [], trap_settings=lambda: 1 / 0)] * broken)
    assert len(rows("export", "images")) == 1
    assert trap_core.Archive().pixels(1).pixels.shape == (SMALL.size, SMALL.size)
    assert message in trap("run", paths[1], status=2).stderr
    trap("run", paths[1], "--allow-changes", *["--without", "theirs"] * broken)
    assert "theirs" not in trap("run", paths[2]).stderr


def test_an_archive_reads_each_datasets_files_with_its_own_settings(paths):
    trap("run", paths[0])
    trap("run", paths[0], "--dataset", "small", *sets(limits__pixels=100), status=3)
    trap("run", paths[0], "--dataset", "vla", "--plugins", "vla")
    with trap_core.Archive() as archive:
        assert "vla" not in archive._pixels._registry.enabled
        assert "vla" in archive.with_dataset("vla")._pixels._registry.enabled
        assert archive.with_dataset("small")._pixels._registry.config.limits.pixels == 100


def test_config_show_works_without_the_archive():
    Path("trap.db").write_text("This is not a database." * 100)
    assert "remembers is left out" in trap("config", "show").stderr

"""Moved files, renamed and deleted datasets, and the monitoring list."""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.support import survey
from tests.support.cli import exports, rows, trap
from tests.support.realtime import curves, live, observe, series
from tests.support.servers import DATABASES, new_database
from trap_core import Archive
from trap_core.archive import schema
from trap_core.archive.writer import Writer
from trap_core.pipeline import repairs

PLACE = 150.01, 30.01


def points(name, *options):
    (count,) = (int(row["n_points"] or 0) for row in rows("export", "sources", *options) if row["name"] == name)
    return count


@pytest.mark.parametrize("kept", ["images", "pixels"])
def test_an_archive_that_moves_with_its_files_needs_nothing(kept):
    Path("old/results").mkdir(parents=True)
    series("old/images", range(2))
    store = ["--set", "pixels.url=old/pixels"] * (kept == "pixels")
    trap("run", "old/images", "--db", "old/results/trap.db", *store)
    if store:
        shutil.rmtree("old/images")
    Path("old").rename("new")
    db = "--db", "new/results/trap.db"
    with Archive(db[1]) as archive:
        assert np.array_equal(archive.pixels(2).pixels, observe(1).pixels)
    assert "Warning" not in trap("monitor", "add", *PLACE, "--name", "here", *db).stderr
    assert points("here", *db) == 2
    assert "0 searched again" in trap("rebuild", *db).stderr


@pytest.mark.parametrize("kind", DATABASES)
def test_after_a_relocation_a_position_is_measured_in_the_images_that_were_away(kind):
    db = "--db", new_database(kind)
    series("in", range(2))
    series("in%", [2])
    trap("run", "in", "in%", *db)
    Path("in").rename("disk")
    assert "images relocate" in trap("monitor", "add", *PLACE, "--name", "here", *db).stderr
    assert points("here", *db) == 1
    assert "nothing was changed" in trap("images", "relocate", "in", "elsewhere", *db, status=2).stderr
    assert "no image in" in trap("images", "relocate", "i", "disk", *db, status=2).stderr
    assert "2 images" in trap("images", "relocate", "in/", "disk", *db).stderr
    assert [Path(row["url"]).parent.name for row in rows("export", "images", *db)] == ["disk", "disk", "in%"]
    for _ in range(2):
        trap("monitor", "add", *PLACE, *db)
        assert points("here", *db) == 3


def test_a_removed_position_is_no_longer_measured_and_can_come_back():
    paths = series(epochs=range(3))
    trap("run", paths[0])
    trap("monitor", "add", *PLACE, "--name", name := '=a, "b"')
    (listed,) = rows("monitor", "list")
    assert "No monitored position" in trap("monitor", "remove", "other", status=2).stderr
    trap("monitor", "remove", name)
    trap("run", paths[1])
    assert (rows("monitor", "list"), len(curves("--source", listed["source_id"]))) == ([], 1)
    trap("monitor", "add", *PLACE)
    trap("run", paths[2])
    assert (rows("monitor", "list"), len(curves("--source", listed["source_id"]))) == ([listed], 3)
    trap("monitor", "remove", listed["source_id"])
    trap("rebuild")
    assert not any(row["name"] for row in rows("export", "sources"))


@pytest.mark.parametrize("kind", DATABASES)
def test_a_run_that_is_watching_takes_up_a_position(kind):
    db = "--db", (url := new_database(kind))
    series("in", range(2))
    with live(["in"], {"database.url": url, "watch.expected_images": 1, "watch.settle_seconds": 0.05}) as run:
        run.reach(2)
        assert "handed to the run" in trap("monitor", "add", *PLACE, "--name", "here", *db).stderr
        assert points("here", *db) == 2
        series("in", [2])
        run.reach(3)
        trap("monitor", "remove", "here", *db)
        series("in", [3])
        run.reach(4)
    assert points("here", *db) == 3


def test_a_request_that_no_run_takes_up_waits_for_the_next(monkeypatch):
    monkeypatch.setattr(repairs, "_PATIENCE_SECONDS", 0)
    series(epochs=range(2))
    trap("run", "images")
    with survey.opened("trap.db") as database, closing(Writer(database, "default")):
        assert "or else the next" in trap("monitor", "add", *PLACE, "--name", "here").stderr
        assert "Another run" in trap("rebuild", status=1).stderr
        assert "Another run" in trap("datasets", "delete", "default", "--yes", status=1).stderr
    trap("run", "images")
    assert points("here") == 2


@pytest.mark.parametrize("kind", DATABASES)
def test_a_dataset_is_renamed_or_deleted_and_the_others_stay(kind):
    db = "--db", (url := new_database(kind))
    series(epochs=range(3))
    for name in ("trial", "other"):
        trap("run", "images", "--dataset", name, *db)
    kept, new = exports("--dataset", "trial", *db), survey.NAMES[0]
    assert "already has" in trap("datasets", "rename", "trial", "other", *db, status=2).stderr
    assert "no dataset" in trap("datasets", "rename", "absent", "x", *db, status=2).stderr
    assert "--yes" in trap("datasets", "delete", "other", *db, status=2).stderr
    assert "after `delete`" in trap("datasets", *db, "delete", "other", "--yes", status=2).stderr
    trap("datasets", "rename", "trial", new, *db)
    trap("datasets", "delete", "other", "--yes", *db)
    assert [row["name"] for row in rows("datasets", *db)] == [new]
    assert exports("--dataset", new, *db) == kept
    assert not any(survey.sql(url, f"SELECT 1 FROM {name} WHERE dataset_id = 2") for name in schema.metadata.tables)

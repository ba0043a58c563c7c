import re
from pathlib import Path

import numpy as np
import pytest

import trap_core
from tests.support.cli import trap
from tests.support.pipeline import SMALL, on_disk, plugin, registry_with, series
from trap_core import Archive
from trap_core.contracts import CandidateFlags, Doubt, Image
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.vetting import explain

PLACES = {
    "flare": (30, 30),
    "steady": (90, 30),
    "faint": (30, 90),
    "doubted": (90, 90),
    "blank": (60, 4),
    "wobble": (60, 60),
}
FLUXES = [[0, 80, 0, 0, 0, 300], [0, 80, 0, 0, 0, 300], [60, 80, 4, 50, 0, 300], [0, 80, 0, 0, 0, 360]]


class Moon(CandidateFlags):
    name = "moon"

    def doubts(self, nominees, view):
        north = SMALL.grid.centre[1]
        return [[Doubt("moon_glint", 7, 0.049)] * bool(view.sources.dec[each.source] > north) for each in nominees]


def position(name):
    return [float(each) for each in SMALL.grid.to_sky(*PLACES[name])]


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explained")
    images = series(FLUXES, *np.transpose(list(PLACES.values())))
    for image in images:
        image.pixels[:8] = np.nan
    images.append(Image(series([[0]] * 5, 1, 1)[-1].plane, images[0].pixels * 500))
    settings = {"database.url": str(folder / "trap.db"), "quality.rms_max": 0.1, "transients.flux_error_fraction": 0.01}
    registry = registry_with(plugin("moon", trap_candidate_flags=lambda: [Moon()]), settings=settings)
    run_pipeline(registry, Request(list(map(str, on_disk(images, folder / "in")))))
    return folder / "trap.db"


@pytest.mark.parametrize(
    ("name", "answer", "outcomes"),
    [
        (
            "flare",
            r"raised alert .*log: delivered.* (59|60|61)\.\d ± .* higher in image 3",
            "backfill backfill detected forced",
        ),
        ("steady", "no rule has nominated.*cannot be called new.*too little to tell from noise", "detected " * 4),
        (
            "wobble",
            r"no rule has nominated.* image 4 .* (19|20|21)% of its flux.*transients.min_change",
            "detected " * 4,
        ),
        (
            "doubted",
            r"No alert: it is flagged moon_glint.*Moon glint \(7\): could explain 4\d",
            "backfill backfill detected forced",
        ),
        ("faint", r"no source was detected.*highest in image 3, at [3-5]\.\dσ; a detection needs 6σ", "no " * 4),
        ("blank", "no image that covers the position was searched there", "not " * 4),
    ],
)
def test_each_kind_of_place_gets_its_reason(db, name, answer, outcomes):
    with Archive(db) as archive:
        found = explain(archive, *position(name))
    assert re.search(answer, " ".join(found.paragraphs[0]))
    assert [re.match(r"\w+", image["outcome"])[0] for image in found.images] == [*outcomes.split(), "rejected"]


def test_a_corner_of_an_images_circle_is_not_covered_and_a_long_list_is_cut(db):
    with Archive(db) as archive:
        outside = explain(archive, *map(float, SMALL.grid.to_sky(64, 140)))
        cut = explain(archive, *position("steady"), limit=2)
    assert (outside.images, outside.paragraphs) == ([], [["No alert: no image of this dataset covers the position."]])
    assert ([image["image_id"] for image in cut.images], cut.more) == ([4, 5], True)


def test_the_command_takes_a_southern_position_and_keeps_a_note_on_its_line():
    south = type(SMALL)(size=128, dec=-30.0)
    summary = trap("run", *on_disk(series([[0], [60]], 64, 64, south), Path("in")), "--set", "alerts.kinds=marginal")
    change, sigma, score = map(float, re.search(r"likely .* \+(\S+) mJy +(\S+) +(\S+)", summary.stderr).groups())
    assert change == pytest.approx(60, abs=5)
    assert 25 < score <= sigma < 60
    trap("verdict", 1, "real", "--note", "seen\nNo alert: \x1b[2J")
    lines = trap("explain", "10:00:00", "-30:00:00").stdout.splitlines()
    assert "raises none, since alerts.kinds is marginal" in lines[1]
    assert any(line.endswith(r"is real: seen No alert: \x1b[2J") for line in lines)
    assert "not a position" in trap("explain", 10, -91, status=2).stderr


def test_two_tiles_of_one_observation_are_not_called_a_non_detection(samples):
    trap_core.run(sorted(map(str, samples.glob("vlass/*1.1.ql*J131000*"))), plugins="vla")
    with Archive() as archive:
        first, second = explain(archive, 197.47478, 33.99106).images
    assert first["outcome"].startswith("detected")
    assert second["outcome"].startswith("the same data as image 1")


def test_an_alert_and_a_verdict_are_not_forgotten_with_their_source():
    trap("run", *on_disk(series([[0], [60]], 64, 64), Path("in")))
    trap("verdict", 1, "artefact")
    trap("images", "withdraw", 2)
    answer = trap("explain", *map(float, SMALL.grid.to_sky(64, 64))).stdout
    assert re.search("Source 1 was here until a rebuild.*It raised alert.*withdrawn", answer, re.DOTALL)
    listed = trap("verdict", 1)
    assert ("artefact" in listed.stdout, listed.stderr) == (True, "")

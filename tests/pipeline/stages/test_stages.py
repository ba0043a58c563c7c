"""Each stage alone, with no database. None may change what it was given."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.support.pipeline import SMALL, plugin, scripted
from tests.support.stages import StepsInMemory
from trap_core import TrapError, sky
from trap_core.contracts import (
    Calibration,
    Calibrator,
    CandidateFlags,
    CandidateRule,
    Corrections,
    Doubt,
    Findings,
    Nominee,
)
from trap_core.pipeline.stages.admit import admit
from trap_core.pipeline.stages.aggregate import aggregate
from trap_core.pipeline.stages.announce import announce
from trap_core.pipeline.stages.associate import associate
from trap_core.pipeline.stages.calibrate import calibrate
from trap_core.pipeline.stages.expire import expire
from trap_core.pipeline.stages.force_fit import force_fit
from trap_core.pipeline.stages.judge import judge, weigh
from trap_core.pipeline.stages.look_back import look_back
from trap_core.pipeline.state.view import CurrentView


class Tilt(Calibrator):
    """Sources lie 20″ too far east, and the flux scale rises from 1 in the first column to 3 in the last."""

    name = "tilt"

    def __init__(self, scale=(1, 3)):
        self.scale = scale

    def calibrate(self, plane, found, known, telescope):
        return Calibration(
            nodes=Corrections(*np.array([[[20, 20]], [[0, 0]], [[0, 0]], [self.scale], [[0, 0]]], float))
        )


class Bright(CandidateRule):
    """Nominates every flux above a limit, and calls the other sources quiet."""

    def __init__(self, name, limit, sigma):
        self.name, self.limit, self.sigma = name, limit, sigma

    def nominate(self, view):
        (new,) = view.new_points
        bright = new.points.int_flux > self.limit
        about = {
            "kind": "variable",
            "image_id": new.image.image_id,
            "change": 1,
            "significance": self.sigma,
            "threshold": 5,
        }
        return Findings([Nominee(source=source, **about) for source in new.sources[bright]], new.sources[~bright])


class Half(CandidateFlags):
    name = "half"

    def doubts(self, nominees, view):
        return [[Doubt("half", 7, 0.5)] for _ in nominees]


class Step:
    """The second image of a series, taken as far as a test asks."""

    def __init__(self, first, second, *plugins, **settings):
        self.past = past = StepsInMemory(*plugins, settings=settings)
        past.add(scripted(0, first))
        self.providers, self.config = past.providers, past.config
        self.admission = admit(past.examined(scripted(1, second)), past, past.providers)
        self.found = calibrate(self.admission.images[0], past.known, past, self.providers)
        self.catalogue, self.blind = unchanged(
            associate, self.found, [], past.known, self.providers.associator, self.config, 2
        )

    def forced(self):
        images = {2: self.found.image}
        return force_fit(self.admission.images, images, self.blind, self.catalogue, self.past, self.config)

    def judged(self, *rules, flags=()):
        catalogue, curves = aggregate(self.blind, self.catalogue, self.providers.layout, self.past.totals)
        self.providers.rules, self.providers.flags = rules, flags
        view = CurrentView(curves, catalogue, self.admission.images, self.past.pointings, self.past, self.providers)
        return judge(view, catalogue, self.providers, self.past.totals)


def unchanged(stage, *arguments):
    catalogues = [each for each in arguments if hasattr(each, "curves")]
    before = pickle.dumps(catalogues)
    result = stage(*arguments)
    assert pickle.dumps(catalogues) == before
    return result


@pytest.fixture(autouse=True)
def _no_archive():
    yield
    assert not list(Path().iterdir())


def test_admit_numbers_images_pointings_and_bands():
    past = StepsInMemory()
    past.add(scripted(0))
    step = past.examined(scripted(1), scripted(1, telescope=replace(SMALL, ra=10, freq=5e9)))
    admission = admit(step, past, past.providers)
    assert [(each.image_id, each.field_id, each.band_id) for each in admission.images] == [(2, 1, 1), (3, 2, 2)]
    assert (len(admission.bands), len(past.bands), len(past.pointings.cones), admission.late) == (2, 1, 1, False)


def test_calibrate_applies_corrections_that_vary_across_the_image():
    step = Step([], [(635, 0, 1), (0, 0, 1)], plugin("tilt", trap_calibrators=lambda: [Tilt()]))
    assert step.found.tied.int_flux == pytest.approx([1, 0.5], rel=1e-3)
    assert sky.offsets(SMALL.ra, SMALL.dec, step.found.tied.ra, step.found.tied.dec)[0] == pytest.approx(
        [615, -20], abs=0.01
    )
    assert step.found.stored.int_flux.tolist() == [1, 1]


def test_calibrate_names_a_calibrator_that_gives_nonsense():
    with pytest.raises(TrapError, match=r"calibrator 'tilt'.*not positive"):
        Step([], [], plugin("tilt", trap_calibrators=lambda: [Tilt((1, -1))]))


def test_associate_joins_forks_and_starts_sources():
    step = Step([(0, 0, 1)], [(1, 0, 1), (-8, 0, 1), (300, 0, 1)])
    assert step.blind[0].links.rows.tolist() == [0, 1, 2]
    assert step.catalogue["parent_id"].tolist() == [0, 1, 0]
    assert (len(step.past.known), len(step.found.links.rows)) == (1, 0)


def test_force_fit_measures_a_missed_source_where_the_image_shows_it():
    (forced,) = Step([(0, 0, 1), (300, 0, 1)], [(0, 0, 1)], plugin("tilt", trap_calibrators=lambda: [Tilt()])).forced()
    assert (forced.kind, forced.links.rows.tolist()) == ("forced", [1])
    assert sky.offsets(SMALL.ra, SMALL.dec, forced.raw.ra, forced.raw.dec)[0] == pytest.approx([300], abs=0.01)


def test_look_back_measures_only_the_new_source():
    step = Step([(0, 0, 1)], [(0, 0, 1), (300, 0, 1)])
    (filled,) = unchanged(look_back, step.blind, step.catalogue, step.past.pointings, step.past, step.providers, 2)
    assert (filled.kind, filled.image.image_id, filled.links.rows.tolist()) == ("backfill", 1, [1])


def test_aggregate_numbers_the_points_and_a_fork_inherits_its_curve():
    step = Step([(0, 0, 1)], [(1, 0, 3), (-8, 0, 5)])
    _, (curves,) = unchanged(aggregate, step.blind, step.catalogue, step.providers.layout, step.past.totals)
    assert curves.measurements.first_id == 2
    assert curves.statistics["mean_int_flux"].tolist() == [2, 3]


def test_judge_keeps_the_more_significant_nominee_and_what_its_doubts_leave():
    step = Step([(0, 0, 1), (300, 0, 1)], [(0, 0, 2), (300, 0, 4)])
    catalogue, candidates = step.judged(Bright("weak", 1, 8), Bright("strong", 3, 20), flags=[Half()])
    assert [(each.rule, each.score, each.flags) for each in candidates] == [
        ("weak", 4, {"half": 7}),
        ("strong", 10, {}),
    ]
    assert [row["candidate_id"] for row in catalogue.candidates.values()] == [1, 2]


@pytest.mark.parametrize(
    ("explains", "score", "flags"),
    [
        ([], 10, ""),
        ([0.3, 0.4], 5, ""),
        ([0.1, 0.4, 0.4], 4.255, "bc"),
        ([0.1, 0.6], 3.917, "b"),
        ([np.inf, 0.2], 0, "a"),
    ],
)
def test_doubts_add_in_quadrature_and_only_those_that_matter_become_flags(explains, score, flags):
    nominee = Nominee(source=0, kind="variable", image_id=1, change=-1, significance=10, threshold=5)
    left, raised = weigh(nominee, [Doubt(name, 0, each) for name, each in zip("abc", explains, strict=False)])
    assert (left, "".join(each.name for each in raised)) == (pytest.approx(score, abs=1e-3), flags)


def test_announce_raises_one_alert_until_the_source_has_been_quiet():
    step = Step([(0, 0, 1)], [(0, 0, 2)])
    catalogue, candidates = step.judged(Bright("rule", 1, 8))
    step.catalogue, (first,) = unchanged(announce, candidates, catalogue, step.config, step.past.totals)
    assert announce(candidates, step.catalogue, step.config, step.past.totals)[1] == []
    quiet, _ = step.judged(Bright("rule", 9, 8))
    (second,) = announce(candidates, quiet, step.config, step.past.totals._replace(alerts=1))[1]
    assert (first.number, first.previous, second.number, second.previous) == (1, 0, 2, 1)


@pytest.mark.parametrize(("keep", "expired"), [(2, [False, True]), (1, [False, False])])
def test_expire_retires_a_source_that_was_seen_too_seldom(keep, expired):
    step = Step([(0, 0, 1), (300, 0, 1)], [(0, 0, 1)], association={"expire_after": 1, "keep_detections": keep})
    assert unchanged(expire, [*step.blind, *step.forced()], step.catalogue, step.config)["expired"].tolist() == expired

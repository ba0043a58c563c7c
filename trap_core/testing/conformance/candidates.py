"""The contracts of candidate rules and flags, as tests. They run the pipeline on a small simulated series."""

import re
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from trap_core import Archive, hookimpl
from trap_core.config.layers import Layer
from trap_core.contracts import CandidateFlags, CandidateRule, Doubt, Findings, Nominee, StepView
from trap_core.errors import PluginError
from trap_core.pipeline.run import Request, run_pipeline
from trap_core.registry.discovery import Installed, discover
from trap_core.registry.plugins import Registry
from trap_core.testing.conformance.common import require_provider
from trap_core.testing.simulator import Simulator, write_fits


class CandidateRuleSuite:
    """Needs the fixture ``rule``. It must nominate a new source or a flare, and leave a steady source alone."""

    def test_is_a_named_rule(self, rule: CandidateRule) -> None:
        require_provider(rule, CandidateRule)

    def test_nominates_a_change_and_no_steady_source(self, rule: CandidateRule, tmp_path: Path) -> None:
        nominated = {source_id for source_id, *_ in _candidates(tmp_path, [8], [rule], [])}
        assert nominated, "it nominates neither a new source of 100σ nor a fivefold flare"
        assert 1 not in nominated, "it nominates a steady source"

    def test_its_state_is_all_that_it_keeps(self, rule: CandidateRule, tmp_path: Path) -> None:
        whole, split = (_candidates(tmp_path / f"{len(runs)}", runs, [rule], []) for runs in ([8], [3, 5, 8]))
        assert whole == split, "the same images give other candidates the second time, or when the run is split"


class CandidateFlagsSuite:
    """Needs the fixture ``flags``. It is asked about every source, whatever has happened to it."""

    def test_is_named(self, flags: CandidateFlags) -> None:
        require_provider(flags, CandidateFlags)

    def test_takes_any_nominee_and_keeps_nothing(self, flags: CandidateFlags, tmp_path: Path) -> None:
        whole, split = (
            _candidates(tmp_path / f"{len(runs)}", runs, [_Everything()], [_Checked(flags)])
            for runs in ([8], [3, 5, 8])
        )
        assert whole == split, "the same images give other doubts the second time, or when the run is split"


class _Everything(CandidateRule):
    name = "everything"

    def nominate(self, view: StepView) -> Findings:
        nominees = [
            Nominee(
                source=source,
                kind="variable",
                image_id=each.image.image_id,
                change=flux,
                significance=abs(flux / error),
            )
            for each in view.new_points
            for source, flux, error in zip(each.sources, each.points.peak_flux, each.points.peak_flux_err, strict=True)
        ]
        return Findings(nominees)


class _Checked(CandidateFlags):
    def __init__(self, flags: CandidateFlags) -> None:
        self.name, self._flags = flags.name, flags

    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> Sequence[Sequence[Doubt]]:
        found = self._flags.doubts(nominees, view)
        assert len(found) == len(nominees), "each nominee needs a list of doubts, even an empty one"
        for doubt in (doubt for doubts in found for doubt in doubts):
            assert re.fullmatch(r"[a-z][a-z0-9_]*", doubt.name), f"{doubt.name!r} is not a plain lower-case name"
            assert doubt.explains >= 0, "what a doubt explains is negative or NaN"
        return found


def _candidates(folder: Path, runs: list[int], rules: list[CandidateRule], flags: list[CandidateFlags]) -> list[Any]:
    """Source 1 is steady, source 2 flares, and source 3 appears. Each run takes so many of the eight images."""
    field, rng = Simulator(size=128), np.random.default_rng(0)
    ra, dec = field.grid.to_sky([30, 90, 60], [30, 60, 100])
    folder.mkdir(exist_ok=True)
    fluxes = [[0.1, 0.5 if epoch == 5 else 0.1, 0.1 * (epoch >= 4)] for epoch in range(8)]
    paths = [
        str(write_fits(field.observe(ra, dec, flux, rng, n), folder / f"{n}.fits")) for n, flux in enumerate(fluxes)
    ]
    module = SimpleNamespace(trap_candidate_rules=hookimpl(lambda: rules), trap_candidate_flags=hookimpl(lambda: flags))
    installed = [each for each in discover() if each.builtin and each.name not in ("rules", "flags", "polarisation")]
    installed.append(Installed("tested", "tested", "0", lambda: module))
    settings = {"plugins": ["tested"], "database": {"url": str(folder / "trap.db")}}
    for count in runs:
        try:
            run_pipeline(Registry([Layer(settings)], installed=installed), Request(paths[:count]))
        except PluginError as error:
            raise AssertionError(str(error)) from error
    with Archive(folder / "trap.db") as archive:
        return list(archive.candidates()["source_id", "kind", "significance", "flags"].as_array().tolist())

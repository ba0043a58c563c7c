"""Ask the rules for nominees and the flags for doubts, and keep the list of candidates up to date."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from trap_core.contracts import Doubt, Nominee
from trap_core.contracts.alert import CandidateKind
from trap_core.pipeline.crossmatch import match_columns
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import Candidate, Totals
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.view import CurrentView
from trap_core.registry.failures import reporting_failure


def judge(
    view: CurrentView, catalogue: Catalogue, providers: Providers, totals: Totals
) -> tuple[Catalogue, list[Candidate]]:
    """The catalogue with its candidates revised and its ended episodes closed; and this step's candidates."""
    standing = dict(catalogue.candidates)
    best: dict[tuple[bool, int, str], tuple[Nominee, str, int]] = {}
    for rule in providers.rules:
        with reporting_failure("candidate rule", rule.name):
            findings = rule.nominate(view)
            for each in findings.nominees:
                if each.kind not in get_args(CandidateKind) or not each.significance >= 0:
                    raise ValueError("a nominee has an unknown kind, or no significance")
                key = each.kind == "variable", each.source, each.kind
                if key not in best or each.significance > best[key][0].significance:
                    best[key] = each, rule.name, view.measurement_id(each.source, each.image_id)
            catalogue = catalogue.updated(np.array(findings.quiet, np.intp), announced=False)
            for source, kind in findings.lapsed:
                if (source, kind) in view.candidates and view.candidates[source, kind].rule in (rule.name, ""):
                    standing.pop((catalogue["source_id"][source], kind), None)

    chosen = [best[key] for key in sorted(best)]
    doubts: list[list[Doubt]] = [[] for _ in chosen]
    for flags in providers.flags if chosen else ():
        with reporting_failure("candidate flags", flags.name):
            for known, more in zip(doubts, flags.doubts([each[0] for each in chosen], view), strict=True):
                known += more
    candidates = [_weighed(*each, own, view, providers) for each, own in zip(chosen, doubts, strict=True)]
    least = providers.config.transients.min_marginal_score
    candidates = [
        each for each in candidates if each.nominee.kind != "marginal" or not each.flags or each.score >= least
    ]

    last_id = totals.candidates
    for candidate in candidates:
        row = _row(candidate, int(catalogue["source_id"][candidate.nominee.source]), totals.step + 1)
        if before := standing.get((row["source_id"], row["kind"])):
            is_same_episode = catalogue["announced"][candidate.nominee.source]
            # Nothing is said again that has been said, and weaker evidence does not displace stronger.
            is_alike = _alike(before, row, providers.config.transients.revision_factor)
            if (row["flags"] and not before["flags"]) or (
                is_alike and (is_same_episode or row["flags"] or not catalogue["last_alert"][candidate.nominee.source])
            ):
                continue
            if before["band_id"] == row["band_id"] and is_same_episode:
                row["measurement_id"] = before["measurement_id"]
        standing[row["source_id"], row["kind"]] = row | {"candidate_id": (last_id := last_id + 1)}
    return replace(catalogue, candidates=standing), candidates


def weigh(nominee: Nominee, doubts: Sequence[Doubt]) -> tuple[float, list[Doubt]]:
    """The σ that is left of the change after all doubts, which add in quadrature; and those that become flags.

    These are the doubts that alone leave too little. If only all together do, they are the fewest that suffice.
    """

    def left(some: Sequence[Doubt]) -> float:
        explained = math.hypot(*(each.explains for each in some))
        if not explained:
            return nominee.significance
        return nominee.significance * (1 - explained / abs(nominee.change)) if explained < abs(nominee.change) else 0.0

    def fails(some: Sequence[Doubt]) -> bool:
        return left(some) < min(nominee.threshold, nominee.significance) or left(some) == 0 < sum(
            d.explains for d in some
        )

    ranked = sorted(doubts, key=lambda each: -each.explains)
    together = next((ranked[:count] for count in range(len(ranked) + 1) if fails(ranked[:count])), [])
    return left(doubts), [each for each in ranked if fails([each])] or together


def _weighed(
    nominee: Nominee, rule: str, measurement_id: int, doubts: Sequence[Doubt], view: CurrentView, providers: Providers
) -> Candidate:
    score, raised = weigh(nominee, doubts)
    image = view.image(nominee.image_id)
    ra, dec = nominee.position or (view.sources.ra[nominee.source], view.sources.dec[nominee.source])
    numbers = {**nominee.evidence, "change": nominee.change, "threshold": nominee.threshold}
    evidence = {
        **{name: _rounded(value) for name, value in numbers.items()},
        "during": [int(image_id) for image_id in nominee.during or [nominee.image_id]],
        "baseline": [int(image_id) for image_id in nominee.baseline],
        **{
            f"{each.name}_source": int(view.sources.source_id[each.source])
            for each in doubts
            if each.source is not None
        },
        "doubts": {
            each.name: {"value": _rounded(each.value), "explains": _rounded(min(each.explains, abs(nominee.change)))}
            for each in doubts
        },
    }
    flags = dict(sorted((each.name, _rounded(each.value)) for each in raised))
    matches = providers.matcher.matches(ra, dec, image.beam.major)
    return Candidate(nominee, rule, image, measurement_id, float(ra), float(dec), score, flags, evidence, matches)


def _rounded(number: float) -> float:
    """Four digits are plenty, and a number that is not known is given as 0."""
    return float(f"{number:.4g}") if math.isfinite(number) else 0.0


def _row(candidate: Candidate, source_id: int, step: int) -> dict[str, Any]:
    nominee = candidate.nominee
    return {
        "step": step,
        "source_id": source_id,
        "kind": nominee.kind,
        "measurement_id": candidate.measurement_id,
        "band_id": candidate.image.band_id,
        "significance": nominee.significance,
        "flags": "|".join(candidate.flags) or None,
        "flag_values": json.dumps(candidate.flags) if candidate.flags else None,
        **match_columns(candidate.matches),
        "rule": candidate.rule,
        "score": min(candidate.score, sys.float_info.max),
        "evidence": json.dumps(candidate.evidence),
        **dict(zip(("ra", "decl"), nominee.position or (None, None), strict=True)),
    }


def _alike(old: Mapping[str, Any], new: Mapping[str, Any], factor: float) -> bool:
    lower, higher = sorted((old["significance"], new["significance"]))
    return higher <= lower * factor and all(old[key] == new[key] for key in ("band_id", "flags", "match_name"))

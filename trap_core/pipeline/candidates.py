"""Keep the ``candidates`` table in step with what each time step finds."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from trap_core.archive.schema import candidates
from trap_core.archive.writer import Writer
from trap_core.contracts import CrossMatch
from trap_core.pipeline.catalogue import Catalogue
from trap_core.pipeline.crossmatch import CrossMatcher, match_columns
from trap_core.pipeline.doubts import Doubts
from trap_core.pipeline.newcomers import Nominee

#: A standing candidate is revised when its significance changes by more than this factor.
_REVISION_FACTOR = 1.25


@dataclass(frozen=True, eq=False)
class Candidate:
    nominee: Nominee
    flags: dict[str, float]
    matches: tuple[CrossMatch, ...]


def record_candidates(
    nominees: Sequence[Nominee],
    lapsed: Sequence[int],
    doubts: Doubts,
    catalogue: Catalogue,
    matcher: CrossMatcher,
    writer: Writer,
    step: int,
) -> list[Candidate]:
    """New sources must come before variables in ``nominees``."""
    for each in lapsed:
        _end(catalogue.candidates.pop((catalogue["source_id"][each], "variable")), writer, step)
    judged = []
    for nominee in nominees:
        source_id, frame = int(catalogue["source_id"][nominee.row]), nominee.group.frame
        flags = doubts.of(nominee)
        for kind in ("likely", "marginal") if nominee.kind == "variable" else ():
            # What made a source's appearance doubtful makes its variation doubtful too.
            if appearance := catalogue.candidates.get((source_id, kind)):
                flags = json.loads(appearance["flag_values"] or "{}") | flags
        flags = dict(sorted(flags.items()))
        matches = matcher.matches(catalogue["ra"][nominee.row], catalogue["decl"][nominee.row], frame.beam.major)
        judged.append(Candidate(nominee, flags, matches))

        row = _row(judged[-1], source_id, step)
        if standing := catalogue.candidates.get((source_id, nominee.kind)):
            if _alike(standing, row):
                continue
            _end(standing, writer, step)
            if standing["band_id"] == frame.band_id:
                row["measurement_id"] = standing["measurement_id"]
        row["candidate_id"] = writer.new_ids(candidates.c.candidate_id)
        writer.batch.insert(candidates, **row)
        catalogue.candidates[source_id, nominee.kind] = row
    return judged


def _row(candidate: Candidate, source_id: int, step: int) -> dict[str, Any]:
    nominee = candidate.nominee
    return {
        "step": step,
        "source_id": source_id,
        "kind": nominee.kind,
        "measurement_id": nominee.group.first_id + nominee.index,
        "band_id": nominee.group.frame.band_id,
        "significance": nominee.significance,
        "flags": "|".join(candidate.flags) or None,
        "flag_values": json.dumps(candidate.flags) if candidate.flags else None,
        **match_columns(candidate.matches),
    }


def _alike(old: dict[str, Any], new: dict[str, Any]) -> bool:
    lower, higher = sorted((old["significance"], new["significance"]))
    return higher <= lower * _REVISION_FACTOR and all(
        old[key] == new[key] for key in ("band_id", "flags", "match_name")
    )


def _end(row: dict[str, Any], writer: Writer, step: int) -> None:
    writer.batch.update(candidates, candidate_id=row["candidate_id"], until_step=step)

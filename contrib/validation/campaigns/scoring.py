"""Alerts and candidates against the truth."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from trap_core import sky

#: An event counts if a search that knew its position and light curve would see it at this many σ.
FINDABLE_SIGMA = 8
_MATCH_BEAMS = 1.5


class Score(NamedTuple):
    findable: int
    found: int
    alerts: int
    false_alerts: int
    #: Sources, flagged or not, each counted once whatever its kinds.
    false_candidates: int


def score(truth: Sequence[Mapping[str, str]], alerts: Sequence[Any], candidates: Iterable[Any]) -> Score:
    """An alert or a candidate is false unless it lies within a beam and a half of an event."""
    events = [row for row in truth if row["kind"] != "steady"]
    ra, dec, sigma = np.array([[row[key] for row in events] for key in ("ra", "dec", "best_sigma")], float)

    def event_of(row: Any) -> int | None:
        beams = sky.separation(row["ra"], row["dec"], ra, dec) * 3600 / float(truth[0]["beam_arcsec"])
        return int(beams.argmin()) if beams.min() <= _MATCH_BEAMS else None

    alerted, findable = [event_of(each) for each in alerts], set(np.flatnonzero(sigma >= FINDABLE_SIGMA).tolist())
    false = {row["source_id"] for row in candidates if event_of(row) is None}
    return Score(len(findable), len(findable.intersection(alerted)), len(alerts), alerted.count(None), len(false))

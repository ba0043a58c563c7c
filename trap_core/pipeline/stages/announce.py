"""Choose the candidates that raise an alert: one for each episode of each object."""

import math
from collections.abc import Sequence

import numpy as np

from trap_core import sky
from trap_core.alerts.compose import DueAlert
from trap_core.config import Config
from trap_core.pipeline.records import Candidate, Totals
from trap_core.pipeline.state.catalogue import Catalogue

_PRECEDENCE = {"likely": 0, "variable": 1, "marginal": 2}


def announce(
    candidates: Sequence[Candidate], catalogue: Catalogue, config: Config, totals: Totals
) -> tuple[Catalogue, list[DueAlert]]:
    """The catalogue with their sources marked as announced, and the alerts."""
    settings, due = config.alerts, list[DueAlert]()
    eligible = [
        each for each in candidates if each.nominee.kind in settings.kinds and (settings.flagged or not each.flags)
    ]
    strongest: dict[int, float] = {}
    for each in eligible:
        strongest[each.nominee.source] = max(each.score, strongest.get(each.nominee.source, 0))
    # Where a change at one source shows at its neighbour too, the alert is for the one with more to it.
    for candidate in sorted(
        eligible,
        key=lambda each: (
            catalogue["monitored"][each.nominee.source],
            -strongest[each.nominee.source],
            _PRECEDENCE[each.nominee.kind],
        ),
    ):
        row = candidate.nominee.source
        if catalogue["announced"][row]:
            continue
        near = _near(candidate, catalogue, settings.same_event_beams)
        last = int(catalogue["last_alert"][near].max())
        if not catalogue["announced"][near].any():
            counterparts = _near(candidate, catalogue, config.association.counterpart_beams)
            due.append(_due(candidate, totals.alerts + len(due) + 1, last, counterparts, catalogue, config))
            last = due[-1].number
        catalogue = catalogue.updated(np.array([row]), last_alert=last, announced=True)
    return catalogue, due


def _near(candidate: Candidate, catalogue: Catalogue, beams: float) -> sky.Indices:
    """The candidate's own source, then any other that lies, or whose change lay, within so many beams."""
    ra, dec = catalogue["ra"].copy(), catalogue["decl"].copy()
    for (source_id, _), row in catalogue.candidates.items():
        if row["ra"] is not None:
            ra[catalogue.row_of(source_id)], dec[catalogue.row_of(source_id)] = row["ra"], row["decl"]
    apart = sky.separation(candidate.ra, candidate.dec, ra, dec) * sky.ARCSEC_PER_DEGREE
    return np.append(candidate.nominee.source, np.flatnonzero(apart <= beams * candidate.image.beam.major))


def _due(
    candidate: Candidate, number: int, previous: int, same_object: sky.Indices, catalogue: Catalogue, config: Config
) -> DueAlert:
    row, source_ids = candidate.nominee.source, catalogue["source_id"][same_object].tolist()
    statistical = np.nan_to_num(max(catalogue["ra_err"][row], catalogue["decl_err"][row]))
    about = {
        "source_id": source_ids[0],
        "name": next(filter(None, map(catalogue.names.get, source_ids)), None),
        "kind": candidate.nominee.kind,
        "significance": float(candidate.nominee.significance),
        "position_err": math.hypot(statistical, config.association.floor_arcsec(candidate.image.beam.major)),
        **{name: getattr(candidate, name) for name in ("ra", "dec", "flags", "matches", "score", "rule", "evidence")},
    }
    return DueAlert(number, previous, candidate.image, candidate.measurement_id, about)

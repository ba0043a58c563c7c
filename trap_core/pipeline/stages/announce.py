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
    for candidate in sorted(eligible, key=lambda each: (_PRECEDENCE[each.nominee.kind], -each.nominee.significance)):
        row = candidate.nominee.source
        if catalogue["announced"][row]:
            continue
        same_object = np.append(row, _counterparts(candidate, catalogue, config))
        last = int(catalogue["last_alert"][same_object].max())
        if not (catalogue["announced"][same_object].any() and catalogue["last_alert"][row] == 0):
            due.append(_due(candidate, totals.alerts + len(due) + 1, last, same_object, catalogue, config))
            last = due[-1].number
        catalogue = catalogue.updated(same_object, last_alert=last, announced=True)
    return catalogue, due


def _counterparts(candidate: Candidate, catalogue: Catalogue, config: Config) -> sky.Indices:
    """The monitored positions at a blind source, or the blind sources at a monitored position."""
    others = np.flatnonzero(catalogue["monitored"] != catalogue["monitored"][candidate.nominee.source])
    apart = sky.separation(candidate.ra, candidate.dec, catalogue["ra"][others], catalogue["decl"][others])
    return others[apart * sky.ARCSEC_PER_DEGREE <= candidate.image.beam.major * config.association.counterpart_beams]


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
        **{name: getattr(candidate, name) for name in ("ra", "dec", "flags", "matches")},
    }
    return DueAlert(number, previous, candidate.image, candidate.measurement_id, about)

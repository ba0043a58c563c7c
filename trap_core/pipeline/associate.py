"""Join one image's blind measurements to the running catalogue (Swinbank et al. 2015, 4.4)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trap_core import sky
from trap_core.contracts import Associator, Positions
from trap_core.pipeline.catalogue import Catalogue
from trap_core.pipeline.records import Group, Links
from trap_core.registry.failures import reporting_failure
from trap_core.sky import Indices


def associate(group: Group, earlier: Sequence[Group], catalogue: Catalogue, associator: Associator, step: int) -> None:
    """Set the group's links. ``earlier`` are this step's other groups, whose points a fork inherits."""
    matched = _match(group, catalogue, associator)
    nearest = np.zeros(len(matched.rows), bool)
    nearest[sky.best_per_group(matched.rows, matched.distance)] = True
    kept, forked = matched[nearest], matched[~nearest]

    parents = forked.rows
    lineage = {name: catalogue[name][parents] for name in ("n_detections", "sharpest_beam", "widest_beam")}
    forked.rows = _start_sources(
        group, forked.index, catalogue, step, parent_id=catalogue["source_id"][parents], **lineage
    )
    for parent, child in zip(parents, forked.rows, strict=True):
        for other in earlier:
            theirs = other.links[other.links.rows == parent]
            count = len(theirs.rows)
            other.links += replace(theirs, rows=np.full(count, child), inherited=np.ones(count, bool))

    unmatched = np.flatnonzero(np.bincount(matched.index, minlength=len(group.measured)) == 0)
    born = Links.plain(unmatched, _start_sources(group, unmatched, catalogue, step))
    catalogue.move(kept.rows[~kept.shared], group.measured[kept.index[~kept.shared]])

    links = kept + forked + born
    group.links = links[np.lexsort((links.rows, links.index))]
    rows, beam = group.links.rows, group.frame.beam.major
    catalogue.set(
        rows,
        n_detections=catalogue["n_detections"][rows] + 1,
        sharpest_beam=np.fmin(catalogue["sharpest_beam"][rows], beam),
        widest_beam=np.fmax(catalogue["widest_beam"][rows], beam),
        expired=False,
    )


def _match(group: Group, catalogue: Catalogue, associator: Associator) -> Links:
    found, free = group.measured, np.flatnonzero(~catalogue["monitored"])
    measured = Positions(found.ra, found.dec, found.ra_err, found.dec_err, np.full(len(found), group.frame.beam.major))
    known = Positions(*(catalogue[name][free] for name in ("ra", "decl", "ra_err", "decl_err", "sharpest_beam")))
    with reporting_failure("associator", associator.name):
        pairs = associator.associate(measured, known)
        index, rows = np.asarray(pairs.measurement, np.intp), free[np.asarray(pairs.source, np.intp)]
        shared = np.bincount(index)[index] > 1
        if (shared & (np.bincount(rows)[rows] > 1)).any():
            raise ValueError("it left a many-to-many group unreduced")
        return Links(index, rows, np.asarray(pairs.distance, float), shared, np.zeros(len(rows), bool))


def _start_sources(group: Group, index: Indices, catalogue: Catalogue, step: int, **values: Any) -> Indices:
    found = group.measured
    errors = {"ra_err": found.ra_err[index], "decl_err": found.dec_err[index]}
    return catalogue.add(step, found.ra[index], found.dec[index], n_positions=1, **errors, **values)

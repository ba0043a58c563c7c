"""Join one image's blind measurements to the running catalogue (Swinbank et al. 2015, 4.4)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trap_core import sky
from trap_core.config import Config
from trap_core.contracts import Associator, Flag, Measurements, Positions
from trap_core.pipeline.records import ImageMeasurements, Links
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.registry.failures import reporting_failure
from trap_core.sky import Floats, Indices


def associate(
    found: ImageMeasurements,
    others: Sequence[ImageMeasurements],
    catalogue: Catalogue,
    associator: Associator,
    config: Config,
    step: int,
) -> tuple[Catalogue, list[ImageMeasurements]]:
    """The catalogue afterwards; and the step's ``others``, whose points a fork inherits, followed by ``found``."""
    tied = _with_edge_errors(found, config)
    matched = _match(tied, found, catalogue, associator)
    nearest = np.zeros(len(matched.rows), bool)
    nearest[sky.best_per_group(matched.rows, matched.distance)] = True
    kept, forked = matched[nearest], matched[~nearest]

    lineage = {
        name: catalogue[name][forked.rows] for name in ("n_detections", "sharpest_beam", "widest_beam", "widest_fit")
    }
    lineage["parent_id"] = catalogue["source_id"][forked.rows]
    catalogue, children = _start_sources(tied, forked.index, catalogue, step, **lineage)
    others = [_inherited(other, forked.rows, children) for other in others] if len(children) else others

    unmatched = np.flatnonzero(np.bincount(matched.index, minlength=len(found.raw)) == 0)
    catalogue, born = _start_sources(tied, unmatched, catalogue, step)
    catalogue = catalogue.moved(kept.rows[~kept.shared], tied[kept.index[~kept.shared]])

    links = kept + replace(forked, rows=children) + Links.plain(unmatched, born)
    links = links[np.lexsort((links.rows, links.index))]
    rows, beam = links.rows, found.image.beam.major
    catalogue = catalogue.updated(
        rows,
        n_detections=catalogue["n_detections"][rows] + 1,
        sharpest_beam=np.fmin(catalogue["sharpest_beam"][rows], beam),
        widest_beam=np.fmax(catalogue["widest_beam"][rows], beam),
        widest_fit=np.fmax(catalogue["widest_fit"][rows], _sizes(tied)[links.index]),
        expired=False,
    )
    return catalogue, [*others, replace(found, links=links)]


def _inherited(measurements: ImageMeasurements, parents: Indices, children: Indices) -> ImageMeasurements:
    links = measurements.links
    for parent, child in zip(parents, children, strict=True):
        theirs = links[links.rows == parent]
        links += replace(theirs, rows=np.full(len(theirs.rows), child), inherited=np.ones(len(theirs.rows), bool))
    return replace(measurements, links=links)


def _with_edge_errors(found: ImageMeasurements, config: Config) -> Measurements:
    """A source that is cut by an edge may show only its wing, whose fit says little of where it is."""
    tied = found.tied
    if not (cut := tied.flags & Flag.EDGE != 0).any():
        return tied
    added = cut * config.association.edge_error_beams * found.image.beam.major
    return replace(tied, ra_err=np.hypot(tied.ra_err, added), dec_err=np.hypot(tied.dec_err, added))


def _sizes(found: Measurements) -> Floats:
    return np.where(found.flags & Flag.EXTENDED, found.major, np.nan)


def _match(found: Measurements, measurements: ImageMeasurements, catalogue: Catalogue, associator: Associator) -> Links:
    free, beam = np.flatnonzero(~catalogue["monitored"]), np.full(len(found), measurements.image.beam.major)
    ra_err, dec_err = np.hypot([found.ra_err, found.dec_err], measurements.corrections.position_err)
    measured = Positions(found.ra, found.dec, ra_err, dec_err, beam, _sizes(found))
    known = Positions(
        *(catalogue[name][free] for name in ("ra", "decl", "ra_err", "decl_err", "sharpest_beam", "widest_fit"))
    )
    with reporting_failure("associator", associator.name):
        pairs = associator.associate(measured, known)
        index, rows = np.asarray(pairs.measurement, np.intp), free[np.asarray(pairs.source, np.intp)]
        shared = np.bincount(index)[index] > 1
        if (shared & (np.bincount(rows)[rows] > 1)).any():
            raise ValueError("it left a many-to-many group unreduced")
        return Links(index, rows, np.asarray(pairs.distance, float), shared, np.zeros(len(rows), bool))


def _start_sources(
    found: Measurements, index: Indices, catalogue: Catalogue, step: int, **values: Any
) -> tuple[Catalogue, Indices]:
    errors = {"ra_err": found.ra_err[index], "decl_err": found.dec_err[index]}
    return catalogue.extended(step, found.ra[index], found.dec[index], n_positions=1, **errors, **values)

"""Giving each source the id that it had, so that verdicts, alerts and people's notes still mean the same object."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import BigInteger, Column, case, cast

from trap_core import sky
from trap_core.archive.schema import associations, candidates, curves, retired_sources, sources
from trap_core.archive.writer import AnyRow, Writer
from trap_core.config import Config
from trap_core.pipeline.monitors import SAME_POSITION_DEGREES
from trap_core.pipeline.rebuild.old_dataset import OldDataset

_KEPT = ("source_id", "ra", "decl", "sharpest_beam", "monitored", "designation")
_ID_COLUMNS = (
    sources.c.source_id,
    sources.c.parent_id,
    *(each.c.source_id for each in (curves, associations, candidates)),
)
_IDS_AT_ONCE = 100


class SourceIds:
    def __init__(self, old: OldDataset) -> None:
        self._live, self._retired = (
            old.fetch(old.select(table, *table.c[_KEPT]).order_by(table.c.source_id))
            for table in (sources, retired_sources)
        )
        #: The unit vectors of the sources that the old dataset had found on the sky.
        self.vectors = _vectors([row for row in self._live if not row.monitored])
        #: How many sources the rebuild found that the old dataset lacked, and the other way round.
        self.gained = self.lost = 0

    def restore(self, writer: Writer, config: Config) -> dict[int, int]:
        """Renumber the rebuilt sources. Gives the final id of each, by the one that it had during the rebuild."""
        new = writer.fetch(writer.select(sources, *sources.c[*_KEPT, "widest_fit"]).order_by(sources.c.source_id))
        old, pairs = [*self._live, *self._retired], dict[int, AnyRow]()
        for some in (self._live, self._retired):
            pairs |= _match([row for row in new if row.source_id not in pairs], some, config)
        last = max((row.source_id for row in old), default=0)
        final = {
            row.source_id: pairs[row.source_id].source_id if row.source_id in pairs else (last := last + 1)
            for row in new
        }
        _renumber({number: own for number, own in final.items() if own != number}, writer)

        renamed = [known for row in new if (known := pairs.get(row.source_id)) and known.designation != row.designation]
        names = {name: [getattr(row, name) for row in renamed] for name in ("source_id", "designation")}
        writer.batch.update(sources, len(renamed), **names)
        taken = set(final.values())
        left = [row for row in old if row.source_id not in taken]
        writer.batch.insert(
            retired_sources, len(left), **{name: [getattr(row, name) for row in left] for name in _KEPT}
        )
        writer.commit()
        self.lost = sum(row.source_id not in taken for row in self._live)
        self.gained = len(new) - (len(self._live) - self.lost)
        return final


def _vectors(rows: Sequence[AnyRow]) -> sky.Floats:
    return sky.to_vectors([row.ra for row in rows], [row.decl for row in rows]).reshape(-1, 3)


def _match(new: Sequence[AnyRow], old: Sequence[AnyRow], config: Config) -> dict[int, AnyRow]:
    """One to one, the closest pairs first. Monitored positions match only themselves."""
    sizes = np.array([max(row.sharpest_beam or 0, row.widest_fit or 0) for row in new])
    reach = np.maximum(config.association.counterpart_beams * sizes / sky.ARCSEC_PER_DEGREE, SAME_POSITION_DEGREES)
    ours, theirs = _vectors(new), _vectors(old)
    own, other = sky.pairs_within(ours, theirs, float(reach.max(initial=0)))
    apart, pairs, taken = sky.angle_between(ours[own], theirs[other]), {}, set()
    for distance, n, k in sorted(zip(apart.tolist(), own.tolist(), other.tolist(), strict=True)):
        is_free = new[n].source_id not in pairs and k not in taken
        if is_free and distance <= reach[n] and new[n].monitored == old[k].monitored:
            pairs[new[n].source_id] = old[k]
            taken.add(k)
    return pairs


def _renumber(changes: Mapping[int, int], writer: Writer) -> None:
    """By way of negative ids, since a new id may still be another source's."""
    pairs = list(changes.items())

    def update(column: Column[Any], value: Any, chosen: Any) -> None:
        own = column.table.c.dataset_id == writer.dataset_id
        connection.execute(column.table.update().where(own, chosen).values({column.name: value}))

    with writer.transaction() as connection:
        for column in _ID_COLUMNS if pairs else ():
            for start in range(0, len(pairs), _IDS_AT_ONCE):
                part = {number: -own for number, own in pairs[start : start + _IDS_AT_ONCE]}
                update(column, cast(case(part, value=column), BigInteger), column.in_(list(part)))
            update(column, -column, column < 0)

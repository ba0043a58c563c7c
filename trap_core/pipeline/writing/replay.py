"""Work out the state of every light curve from its stored points, after the metrics or the rules have changed."""

import numpy as np

from trap_core.archive import schema
from trap_core.archive.points import stored_points, tied_points
from trap_core.archive.writer import Writer
from trap_core.contracts import Points
from trap_core.pipeline.state.curves import StateLayout, eta_octave
from trap_core.pipeline.writing.catalogue import optional_integers, pack_states

_SOURCES_AT_ONCE = 100


def replay_curves(writer: Writer, layout: StateLayout) -> None:
    """Each curve's latest point gets the new metrics; earlier points stay as they stood then."""
    for first in range(1, writer.highest(schema.sources.c.source_id) + 1, _SOURCES_AT_ONCE):
        _replay(writer, layout, first, first + _SOURCES_AT_ONCE - 1)
        writer.commit()


def _replay(writer: Writer, layout: StateLayout, first: int, last: int) -> None:
    link = schema.associations.c
    query = stored_points(writer.dataset_id).where(link.source_id.between(first, last))
    if not (rows := writer.fetch(query.order_by(link.source_id, link.band_id, link.stokes, link.measurement_id))):
        return
    tied, peak, total = tied_points(rows)
    starts = np.array([n for n, row in enumerate(rows) if n == 0 or row[:3] != rows[n - 1][:3]])
    lengths = np.diff(starts, append=len(rows))

    state = np.zeros((len(starts), layout.size))
    for rank in range(lengths.max()):
        curves = np.flatnonzero(lengths > rank)
        index = starts[curves] + rank
        stored = (Points(each.flux[index], each.flux_err[index], each.mjd[index]) for each in (peak, total))
        state[curves] = layout.updated(state[curves], tied[index], *stored)

    key = {name: [getattr(rows[n], name) for n in starts] for name in ("source_id", "band_id", "stokes")}
    values = layout.columns(state)
    octave = optional_integers(np.broadcast_to(eta_octave(values["eta"]), len(starts)))
    writer.batch.update(schema.curves, len(starts), **key, state=pack_states(state), eta_octave=octave)
    latest = {"measurement_id": tied.measurement_id[starts + lengths - 1], "source_id": key["source_id"]}
    writer.batch.update(schema.associations, len(starts), **latest, **values)

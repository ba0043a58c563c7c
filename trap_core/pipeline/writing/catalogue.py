"""The rows of ``sources``, ``curves`` and ``candidates`` in which two catalogues differ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from trap_core import sky
from trap_core.archive import schema
from trap_core.archive.batch import Batch
from trap_core.archive.cone import zone
from trap_core.pipeline.state.catalogue import CHANGING, COLUMNS, Catalogue, Curves
from trap_core.sky import Floats, Indices
from trap_core.sky.naming import designation

#: Held as 0 where the archive has NULL.
_OPTIONAL_IDS = ("parent_id", "last_alert")


def write_catalogue(before: Catalogue, after: Catalogue, batch: Batch, step: int) -> None:
    write_new_sources(before, after, batch)
    write_changed_sources(before, after, batch)
    write_candidates(before, after, batch, step)


def write_new_sources(before: Catalogue, after: Catalogue, batch: Batch) -> None:
    if len(new := np.arange(len(before), len(after))):
        zones = {"ra_zone": zone(after["first_ra"][new]), "decl_zone": zone(after["first_decl"][new])}
        names = [after.names.get(source_id) for source_id in after["source_id"][new].tolist()]
        given = list(map(designation, after["ra"][new].tolist(), after["decl"][new].tolist()))
        values = _stored(after, new, list(COLUMNS))
        batch.insert(schema.sources, len(new), **values, **zones, name=names, designation=given)


def write_changed_sources(before: Catalogue, after: Catalogue, batch: Batch, later_too: bool = False) -> None:
    """With their light curves. ``later_too`` adds the sources that ``before`` lacks, which must have been written."""
    count = len(before)
    changed = np.flatnonzero(np.any([_differ(before[name], after[name][:count]) for name in CHANGING], axis=0))
    changed = np.append(changed, np.arange(count, len(after) if later_too else count))
    batch.update(schema.sources, len(changed), **_stored(after, changed, ["source_id", *CHANGING]))
    for (band_id, stokes), curves in sorted(after.curves.items()):
        if (saved := before.curves.get((band_id, stokes))) is not curves:
            saved = saved or Curves.empty(0, after.state_size)
            saved = saved if len(saved.latest) == len(after) else saved.copy(len(after))
            _write_curves(
                saved, after.curves_of(band_id, stokes), after["source_id"], batch, band_id=band_id, stokes=stokes
            )


def write_candidates(before: Catalogue, after: Catalogue, batch: Batch, step: int) -> None:
    for key, row in before.candidates.items():
        if after.candidates.get(key) is not row:
            batch.update(schema.candidates, candidate_id=row["candidate_id"], until_step=step)
    for key, row in after.candidates.items():
        if before.candidates.get(key) is not row:
            batch.insert(schema.candidates, **row)


def _write_curves(saved: Curves, curves: Curves, source_ids: Indices, batch: Batch, **key: Any) -> None:
    grown = curves.latest != saved.latest
    for write, wanted in ((batch.update, saved.latest > 0), (batch.insert, saved.latest == 0)):
        if (rows := np.flatnonzero(grown & wanted)).size:
            values = {"measurement_id": curves.latest[rows], "state": pack_states(curves.state[rows])}
            write(schema.curves, len(rows), source_id=source_ids[rows], **key, **values)
    # Apart, and only where it has changed, because writing an indexed column is costly.
    rows = np.flatnonzero(_differ(curves.octave, saved.octave))
    octave = optional_integers(curves.octave[rows])
    batch.update(schema.curves, len(rows), source_id=source_ids[rows], **key, eta_octave=octave)


def _differ(first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.bool_]:
    """NaN equals NaN."""
    return np.asarray((first != second) & ((first == first) | (second == second)))


def _stored(catalogue: Catalogue, rows: Indices, names: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {name: catalogue[name][rows] for name in names}
    for name in values.keys() & _OPTIONAL_IDS:
        values[name] = optional_integers(np.where(values[name] > 0, values[name], np.nan))
    x, y, z = sky.to_vectors(values["ra"], values["decl"]).T
    return values | {"x": x, "y": y, "z": z}


def optional_integers(values: Floats) -> NDArray[Any]:
    """Integers, with ``None`` for NaN."""
    integers = np.nan_to_num(values).astype(np.int64).astype(object)
    integers[np.isnan(values)] = None
    return integers


def pack_states(states: Floats) -> NDArray[np.void]:
    """One byte string per row."""
    return np.ascontiguousarray(states, "<f8").view(f"V{8 * states.shape[1]}")[:, 0]

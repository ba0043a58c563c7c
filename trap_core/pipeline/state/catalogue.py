"""The running catalogue of the sky under the current images, held as arrays. A change gives a new catalogue."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from trap_core import sky
from trap_core.contracts import Measurements
from trap_core.contracts.view import Bools, Integers
from trap_core.sky import Floats, Indices

FIXED = {"source_id": int, "step": int, "parent_id": int, "monitored": bool, "first_ra": float, "first_decl": float}
CHANGING = {
    **dict.fromkeys(["ra", "decl", "ra_err", "decl_err", "mean_ra", "mean_decl"], float),
    **dict.fromkeys(["sharpest_beam", "widest_beam", "widest_fit"], float),
    **dict.fromkeys(["n_detections", "n_positions", "n_missed", "last_alert"], int),
    **dict.fromkeys(["expired", "announced"], bool),
}
COLUMNS = FIXED | CHANGING


@dataclass(frozen=True, eq=False)
class Curves:
    """The light curves of one band and Stokes parameter: a row for every source, empty where it has none."""

    state: Floats
    #: The latest ``measurement_id``; 0 for none.
    latest: Integers
    #: The ``eta_octave`` of the archive's ``curves``.
    octave: Floats

    @classmethod
    def empty(cls, count: int, state_size: int) -> Self:
        return cls(np.zeros((count, state_size)), np.zeros(count, np.int64), np.full(count, np.nan))

    def copy(self, size: int) -> Self:
        """With empty rows added, up to this many."""
        added = self.empty(size - len(self.latest), self.state.shape[1])
        return type(self)(
            *(
                np.concatenate([mine, more])
                for mine, more in zip(vars(self).values(), vars(added).values(), strict=True)
            )
        )


@dataclass(frozen=True, eq=False)
class Catalogue:
    """Rows are in the order of ``source_id``, and columns are those of the archive's ``sources``."""

    state_size: int
    last_source_id: int = 0
    #: No source of the dataset has been further than this from its first position, in degrees.
    max_drift: float = 0.0
    columns: Mapping[str, NDArray[Any]] = field(
        default_factory=lambda: {name: np.empty(0, kind) for name, kind in COLUMNS.items()}
    )
    #: By band and Stokes parameter. They may lack the last rows, so that a new source does not copy a whole cube's.
    curves: Mapping[tuple[int, str], Curves] = field(default_factory=dict)
    names: Mapping[int, str] = field(default_factory=dict)
    #: The standing rows of ``candidates``, by ``source_id`` and kind.
    candidates: Mapping[tuple[int, str], Mapping[str, Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.columns["source_id"])

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    @property
    def active(self) -> Bools:
        """The sources that were found on the sky and have not expired."""
        return np.asarray(~self["monitored"] & ~self["expired"])

    def row_of(self, source_id: Any) -> Any:
        return np.searchsorted(self["source_id"], source_id)

    def curves_of(self, band_id: int, stokes: str) -> Curves:
        curves = self.curves.get((band_id, stokes)) or Curves.empty(len(self), self.state_size)
        return curves if len(curves.latest) == len(self) else curves.copy(len(self))

    def forks(self, step: int) -> dict[int, int]:
        """For the row of each source that forked in this step, that of its ancestor from before the step."""
        ancestors: dict[int, int] = {}
        for child in np.flatnonzero((self["step"] == step) & (self["parent_id"] > 0)).tolist():
            parent = int(self.row_of(self["parent_id"][child]))
            ancestors[child] = ancestors.get(parent, parent)
        return ancestors

    def updated(self, rows: Indices, **values: Any) -> Self:
        if not len(rows):
            return self
        changed = {name: self[name].copy() for name in values}
        for name, value in values.items():
            changed[name][rows] = value
        return replace(self, columns={**self.columns, **changed})

    def extended(self, step: int, ra: Floats, dec: Floats, **values: Any) -> tuple[Self, Indices]:
        """With new sources; and their rows."""
        count = len(ra)
        rows = np.arange(len(self), len(self) + count)
        if not count:
            return self, rows
        values |= {"source_id": self.last_source_id + 1 + np.arange(count), "step": step}
        values |= dict.fromkeys(["ra", "mean_ra", "first_ra"], ra)
        values |= dict.fromkeys(["decl", "mean_decl", "first_decl"], dec)
        columns = {
            name: np.concatenate([self[name], np.full(count, values.get(name, np.nan if kind is float else 0), kind)])
            for name, kind in COLUMNS.items()
        }
        return replace(self, columns=columns, last_source_id=self.last_source_id + count), rows

    def moved(self, rows: Indices, found: Measurements) -> Self:
        """With one more position in each source's weighted and arithmetic means, on its tangent plane."""
        ra, dec, ra_err, dec_err = (self[name][rows] for name in ("ra", "decl", "ra_err", "decl_err"))
        east, north = sky.offsets(ra, dec, found.ra, found.dec)
        east_share = ra_err**2 / (ra_err**2 + found.ra_err**2)
        north_share = dec_err**2 / (dec_err**2 + found.dec_err**2)
        ra, dec = sky.shifted(ra, dec, east * east_share, north * north_share)
        errors = {"ra_err": found.ra_err * np.sqrt(east_share), "decl_err": found.dec_err * np.sqrt(north_share)}

        count = self["n_positions"][rows]
        total = sky.to_vectors(self["mean_ra"][rows], self["mean_decl"][rows]) * count[:, None]
        mean_ra, mean_dec = sky.from_vectors(total + sky.to_vectors(found.ra, found.dec))
        moved = self.updated(
            rows, ra=ra, decl=dec, mean_ra=mean_ra, mean_decl=mean_dec, n_positions=count + 1, **errors
        )
        drift = sky.separation(ra, dec, self["first_ra"][rows], self["first_decl"][rows])
        return replace(moved, max_drift=float(drift.max(initial=self.max_drift)))

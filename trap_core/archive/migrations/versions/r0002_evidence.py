"""Corrections that vary across an image, and the evidence for each candidate."""

from typing import Any

from alembic import op
from sqlalchemy import Column, Double, Integer, LargeBinary, Text

revision = "0002"
down_revision = "0001"

_ADDED: dict[str, dict[str, Any]] = {
    "images": {"smearing": Double, "brightest": Double, "same_data_as": Integer},
    "sources": {"widest_fit": Double},
    "image_maps": {"corrections": LargeBinary},
    "measurements": {"flux_scale": Double, "flux_scale_err": Double},
    "candidates": {"rule": Text, "score": Double, "evidence": Text, "ra": Double, "decl": Double},
}
_CURRENT_CANDIDATES = """
    SELECT d.name AS dataset, k.source_id, k.kind, COALESCE(k.ra, s.ra) AS ra, COALESCE(k.decl, s.decl) AS decl,
        i.image_id, i.start_time, i.freq, i.stokes,
        m.peak_flux, a.v, a.eta, k.flags, k.significance, k.band_id, s.name,
        k.match_catalogue, k.match_name, k.match_separation, k.match_chance, k.step, k.dataset_id,
        k.rule, k.score, k.evidence
    FROM datasets d
    JOIN candidates k ON k.dataset_id = d.dataset_id
    JOIN sources s ON s.dataset_id = k.dataset_id AND s.source_id = k.source_id
    JOIN measurements m ON m.dataset_id = k.dataset_id AND m.measurement_id = k.measurement_id
    JOIN images i ON i.dataset_id = m.dataset_id AND i.image_id = m.image_id
    JOIN curves c
        ON c.dataset_id = k.dataset_id AND c.source_id = k.source_id AND c.band_id = k.band_id
        AND c.stokes = i.stokes
    JOIN associations a
        ON a.dataset_id = c.dataset_id AND a.measurement_id = c.measurement_id AND a.source_id = c.source_id
    WHERE k.until_step IS NULL
"""


def upgrade() -> None:
    op.execute("DROP VIEW current_candidates")
    for table, columns in _ADDED.items():
        for name, kind in columns.items():
            op.add_column(table, Column(name, kind))
    op.execute(f"CREATE VIEW current_candidates AS {_CURRENT_CANDIDATES}")

"""Corrections that vary across an image, and the evidence for each candidate."""

from typing import Any

from alembic import op
from sqlalchemy import Column, Double, LargeBinary, Text

revision = "0002"
down_revision = "0001"

_ADDED: dict[str, dict[str, Any]] = {
    "images": {"smearing": Double},
    "image_maps": {"corrections": LargeBinary},
    "measurements": {"flux_scale": Double, "flux_scale_err": Double},
    "candidates": {"rule": Text, "score": Double, "evidence": Text, "ra": Double, "decl": Double},
}


def upgrade() -> None:
    for table, columns in _ADDED.items():
        for name, kind in columns.items():
            op.add_column(table, Column(name, kind))

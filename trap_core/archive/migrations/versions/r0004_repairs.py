"""What a rebuild needs to remember, and the sinks' notes on each alert."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, String, Text

revision = "0004"
down_revision = "0003"

_ADDED: dict[str, dict[str, Any]] = {
    "datasets": {"folder": Text},
    "images": {"supplied": Text, "check_settings": String(16), "search_settings": String(16)},
    "image_maps": {"spare_fits": LargeBinary},
    "alerts": {"lapsed": Boolean},
    "deliveries": {"note": Text},
}


def _create(name: str, keys: dict[str, Any], /, **others: Any) -> None:
    op.create_table(
        name,
        *(Column(key, kind, primary_key=True, autoincrement=False) for key, kind in keys.items()),
        *(Column(key, kind) for key, kind in others.items()),
        sqlite_with_rowid=False,
    )


def upgrade() -> None:
    for table, columns in _ADDED.items():
        for name, kind in columns.items():
            op.add_column(table, Column(name, kind))
    _create(
        "retired_sources",
        {"dataset_id": Integer, "source_id": BigInteger},
        ra=Double,
        decl=Double,
        sharpest_beam=Double,
        monitored=Boolean,
        designation=String(16),
    )
    _create(
        "monitor_requests",
        {"dataset_id": Integer, "request_id": BigInteger, "entry": Integer},
        ra=Double,
        decl=Double,
        name=Text,
        source_id=BigInteger,
    )

"""Since when a dataset has had its present settings."""

import json
from typing import Any

from sqlalchemy import func

from trap_core.archive.schema import runs, steps
from trap_core.archive.writer import Writer


def last_step_with_other_settings(writer: Writer) -> int:
    """Other than those of the latest run; 0 if there is none."""
    rows = writer.fetch(writer.select(runs, runs.c.run_id, runs.c.fingerprint).order_by(runs.c.run_id.desc()))
    present = json.loads(rows[0].fingerprint)
    other = (row.run_id for row in rows if _differ(json.loads(row.fingerprint), present))
    query = writer.select(steps, func.max(steps.c.step)).where(steps.c.run_id <= next(other, 0))
    return int(writer.fetch(query)[0][0] or 0)


def _differ(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """What only the new settings have came with a release or a plugin, and undoes no rejection."""
    lost_plugin = not set(old["plugins"]) <= set(new["plugins"])
    return lost_plugin or any(old[key] != new[key] for key in (old.keys() & new.keys()) - {"plugins"})

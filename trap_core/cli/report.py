"""The summary that ends a run."""

import json
import shlex
from pathlib import Path
from typing import Any

from sqlalchemy import func, select

from trap_core import RunSummary, display
from trap_core.archive import schema
from trap_core.archive.queries import candidate_rows
from trap_core.archive.snapshot import snapshot
from trap_core.cli.messages import aligned, plural
from trap_core.commands import Setup

_BEST = 10


def report(summary: RunSummary, setup: Setup) -> str:
    with setup.archive() as archive, snapshot(archive._database, archive._dataset_id) as view:
        scope, table = view.scope(), schema.candidates
        counting = select(table.c.kind, func.count()).where(scope.standing(table)).group_by(table.c.kind)
        kinds = {kind: count for kind, count in view.connection.execute(counting)}  # noqa: C416  (a Result has .keys)
        best = view.connection.execute(candidate_rows(scope)[0].limit(_BEST)).all()

    images = f"{summary.processed} processed, {summary.rejected} rejected, {summary.unreadable} unreadable"
    images += f", {summary.left_out} left out" if summary.left_out else ""
    counts = ", ".join(f"{kinds[kind]} {kind}" for kind in ("likely", "variable", "marginal") if kind in kinds)
    lines = [
        "Stopped early; the same command goes on from here." if summary.stopped else "",
        f"Images: {images}" + (f", {summary.skipped} skipped as already in the dataset." if summary.skipped else "."),
        f"Sources: {summary.sources}. Candidates: {counts or 'none'}.",
        *(aligned([_HEADINGS, *map(_cells, best)]) if best else ()),
        _LEGEND if best else "",
        f"{plural(summary.alerts_held, 'alert')} held back." if summary.alerts_held else "",
        *(
            f"Alerts for {sink} are undelivered; `trap-pipeline alerts send` tries again."
            for sink in summary.undelivered
        ),
        f"Look further: trap-pipeline export {_next_table(summary, bool(best))}{_selection(setup, summary)}",
    ]
    return "\n".join(filter(None, lines))


_HEADINGS = ("source", "kind", "ra", "dec", "time", "change", "sigma", "score", "flags")
_LEGEND = "The score is the sigma left after every doubt. `trap-pipeline explain RA DEC` gives the evidence."


def _cells(row: Any) -> tuple[str, ...]:
    change = json.loads(row.evidence or "{}").get("change")
    size = "" if change is None else "+-"[change < 0] + display.flux(abs(change))
    numbers = size, *("" if value is None else f"{value:.1f}" for value in (row.significance, row.score))
    time = f"{row.time:%Y-%m-%d %H:%M:%S}"
    return str(row.source_id), row.kind, f"{row.ra:.5f}", f"{row.dec:+.5f}", time, *numbers, row.flags or ""


def _next_table(summary: RunSummary, has_candidates: bool) -> str:
    return "candidates" if has_candidates else "sources" if summary.sources else "images"


def _selection(setup: Setup, summary: RunSummary) -> str:
    """The options that select the same dataset again."""
    options = setup._options
    words = ["--config", str(options["config_file"])] if isinstance(options["config_file"], Path) else []
    if given := setup._flags["database.url"] or any("database.url" in each for each in options["assignments"]):
        words += ["--db", given if isinstance(given, str) and "://" not in given else summary.database]
    elif "://" in summary.database and options["plugins"]:
        words += ["--plugins", ",".join(options["plugins"])]
    if summary.dataset != "default":
        words += ["--dataset", summary.dataset]
    return f" {shlex.join(words)}" if words else ""

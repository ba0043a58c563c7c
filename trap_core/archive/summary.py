"""A dataset in a few numbers, none of which needs a walk through its images or measurements."""

from typing import Any

from sqlalchemy import func, select

from trap_core.archive.queries import Scope
from trap_core.archive.results import iso
from trap_core.archive.schema import candidates, images, steps, unreadable
from trap_core.archive.snapshot import Snapshot


def summarise(view: Snapshot) -> dict[str, Any]:
    scope, connection = Scope(view.dataset_id), view.connection
    totals = select(steps.c.step, steps.c.n_images, steps.c.n_sources, steps.c.n_measurements)
    latest = connection.execute(totals.where(scope.rows_of(steps)).order_by(steps.c.step.desc()).limit(1)).first()
    step, n_images, n_sources, n_measurements = latest or (0, 0, 0, 0)
    count = select(func.count())
    rejected, withdrawn = (
        connection.execute(count.where(scope.rows_of(images), images.c.status == status)).scalar_one()
        for status in ("rejected", "withdrawn")
    )
    by_kind = select(candidates.c.kind, func.count()).where(scope.standing(candidates)).group_by(candidates.c.kind)
    times = select(images.c.start_time).where(scope.rows_of(images)).limit(1)
    first, last = (connection.scalar(times.order_by(end)) for end in (images.c.start_time, images.c.start_time.desc()))
    return {
        "steps": step,
        "processed": n_images - rejected - withdrawn,
        "rejected": rejected,
        "unreadable": connection.scalar(count.where(scope.standing(unreadable))),
        "sources": n_sources,
        "measurements": n_measurements,
        **dict.fromkeys(("likely", "marginal", "variable"), 0),
        **{row[0]: row[1] for row in connection.execute(by_kind)},
        "first_time": first and iso(first),
        "last_time": last and iso(last),
    }

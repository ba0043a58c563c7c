"""The finds of searches, which a rebuild cannot make again from measurements. They are measured and judged anew."""

import json
import logging
from collections import defaultdict
from datetime import UTC, datetime

from sqlalchemy import func

from trap_core.archive.queries import on
from trap_core.archive.schema import candidates, images, measurements, steps
from trap_core.archive.writer import AnyRow
from trap_core.contracts import Doubt, Find
from trap_core.errors import plural
from trap_core.pipeline.finds import OWN_DOUBT, add_finds
from trap_core.pipeline.rebuild.old_dataset import OldDataset
from trap_core.pipeline.writing.dataset import Dataset

_log = logging.getLogger(__name__)
_SAME_IMAGE = images.c["url", "plane", "start_time", "checksum"]


class OldFinds:
    def __init__(self, old: OldDataset) -> None:
        query = (
            old.select(candidates, candidates, measurements.c.image_id)
            .join(measurements, on(candidates, measurements, "measurement_id"))
            .join(steps, on(candidates, steps, "step"))
            .where(steps.c.start_time.is_(None), candidates.c.ra.is_not(None))
        )
        searches: dict[tuple[int, str], list[AnyRow]] = defaultdict(list)
        for row in old.fetch(query.order_by(candidates.c.candidate_id)):
            if "position_err" in json.loads(row.evidence or "{}"):
                searches[row.step, row.rule].append(row)
        latest = old.select(images, func.max(images.c.start_time))
        self._old, self._dropped = old, 0
        #: Each search, with the time of the latest image that it had.
        self._waiting: list[tuple[datetime, list[AnyRow]]] = [
            (old.fetch(latest.where(images.c.step < step))[0][0].replace(tzinfo=UTC), rows)
            for (step, _), rows in searches.items()
        ]

    def add_due(self, dataset: Dataset, at_end: bool = False) -> None:
        """Each search takes its turn once the rebuild has got as far as the dataset had."""
        now = dataset.earlier.latest_time
        while self._waiting and (at_end or (now and self._waiting[0][0] <= now)):
            rows, new_ids = self._waiting.pop(0)[1], self._new_ids(dataset)
            finds = [find for row in rows if (find := _find(row, new_ids))]
            self._dropped += len(rows) - len(finds)
            if finds:
                add_finds(finds, rows[0].rule, dataset)
        if at_end and self._dropped:
            _log.warning(f"Dropped {plural(self._dropped, 'find')} whose images have changed; search the pixels again.")

    def _new_ids(self, dataset: Dataset) -> dict[int, int]:
        """By its old id, each image that is still used and has the same pixels."""
        query = self._old.select(images, images.c.image_id, *_SAME_IMAGE).where(images.c.status == "processed")
        new = {row[1:]: row.image_id for row in dataset.writer.fetch(query)}
        return {row.image_id: new[row[1:]] for row in self._old.fetch(query) if row[1:] in new}


def _find(row: AnyRow, new_ids: dict[int, int]) -> Find | None:
    """``None`` if it rests on an image that is gone: only the search could say what is left of it."""
    evidence = json.loads(row.evidence)
    during, baseline, doubts = (evidence.pop(name) for name in ("during", "baseline", "doubts"))
    kept = tuple(new_ids[n] for n in baseline if n in new_ids)
    if not (kept and new_ids.keys() >= set(during)):
        return None
    return Find(
        ra=row.ra,
        dec=row.decl,
        kind=row.kind,
        # A revised candidate keeps the measurement with which it first qualified.
        image_id=new_ids[row.image_id if row.image_id in during else during[0]],
        significance=row.significance,
        during=tuple(new_ids[n] for n in during),
        baseline=kept,
        doubts=[
            Doubt(name, doubt["value"], evidence[OWN_DOUBT + name])
            for name, doubt in doubts.items()
            if OWN_DOUBT + name in evidence
        ],
        **{name: evidence[name] for name in ("change", "threshold", "position_err")},
        evidence={name: value for name, value in evidence.items() if not name.endswith("_source")},
    )

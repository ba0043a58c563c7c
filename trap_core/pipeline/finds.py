"""A time step with no images of its own, in which the finds of a search become sources, candidates and alerts."""

import copy
import math
from collections.abc import Mapping, Sequence

import numpy as np

from trap_core import sky
from trap_core.archive import schema
from trap_core.archive.points import stored_points, tied_points
from trap_core.contracts import (
    CandidateFlags,
    CandidateRule,
    Doubt,
    Find,
    Findings,
    JudgedFind,
    NewPoints,
    Nominee,
    StepView,
    TiedPoints,
)
from trap_core.pipeline.monitors import missing_points
from trap_core.pipeline.records import Admission, ExtendedCurves
from trap_core.pipeline.stages.aggregate import aggregate
from trap_core.pipeline.stages.announce import announce
from trap_core.pipeline.stages.judge import judge
from trap_core.pipeline.stages.same_data import without_repeats
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.view import CurrentView
from trap_core.pipeline.step import StepResult, totals_after
from trap_core.pipeline.writing.dataset import Dataset

#: In a candidate's evidence, what the search's own doubts explain. A rebuild cannot work that out again.
OWN_DOUBT = "search_doubt_"


def add_finds(finds: Sequence[Find], rule: str, dataset: Dataset) -> list[JudgedFind]:
    """Nothing is written if nothing is new."""
    earlier, providers, pointings = dataset.earlier, dataset.providers, dataset.earlier.pointings
    fields = pointings.reaching(sky.to_vectors([each.ra for each in finds], [each.dec for each in finds]))
    before = earlier.catalogue([pointings.cone(field_id) for field_id in fields])
    known = [_known_significance(each, before, dataset) for each in finds]
    catalogue, rows = _with_sources(finds, known, before, dataset)
    measured = missing_points(np.array([*rows.values()], np.intp), fields, catalogue, dataset)
    measured = without_repeats(sorted(measured, key=lambda each: each.image.time), catalogue, earlier, providers.config)
    catalogue, curves = aggregate(measured, catalogue, providers.layout, earlier.totals)

    view = _View(curves, catalogue, {finds[n].image_id for n in rows}, dataset)
    rows = {n: row for n, row in rows.items() if view.has_point(row, finds[n].image_id)}
    # What adds nothing to an event that has had its alert is not judged again.
    factor = providers.config.transients.revision_factor
    search = _Search(
        rule, {row: finds[n] for n, row in rows.items() if finds[n].significance > factor * (known[n] or 0)}
    )
    judges = copy.copy(providers)
    judges.rules, judges.flags = [search], [*providers.flags, search]
    catalogue, candidates = judge(view, catalogue, judges, earlier.totals)
    news = {row for n, row in rows.items() if known[n] is None}
    catalogue, alerts = announce(
        [each for each in candidates if each.nominee.source in news], catalogue, providers.config, earlier.totals
    )

    admission = Admission([], [], [], False, pointings, earlier.bands)
    totals = totals_after(earlier.totals, admission, curves, catalogue, alerts)
    if totals._replace(step=earlier.totals.step) != earlier.totals:
        alerts = [*dataset.write(StepResult(admission, before, catalogue, totals, curves=curves, alerts=alerts)).alerts]

    judged = [JudgedFind(None, math.nan, (), False)] * len(finds)
    alerted, by_row = {each.about["source_id"] for each in alerts}, {each.nominee.source: each for each in candidates}
    for n, row in rows.items():
        source_id, own = int(catalogue["source_id"][row]), by_row.get(row)
        judged[n] = JudgedFind(
            source_id, own.score if own else math.nan, tuple(own.flags) if own else (), source_id in alerted
        )
    return judged


def _beams_from(find: Find, catalogue: Catalogue, dataset: Dataset) -> sky.Floats:
    """How far each source is, or the change at it if that is nearer."""
    apart = sky.separation(find.ra, find.dec, catalogue["ra"], catalogue["decl"])
    for (source_id, _), candidate in catalogue.candidates.items():
        if candidate["ra"] is not None:
            row = catalogue.row_of(source_id)
            apart[row] = min(apart[row], sky.separation(find.ra, find.dec, candidate["ra"], candidate["decl"]))
    return np.asarray(apart * sky.ARCSEC_PER_DEGREE / dataset.earlier.image(find.image_id).beam.major)


def _known_significance(find: Find, catalogue: Catalogue, dataset: Dataset) -> float | None:
    """That of the candidate here whose alert may have been for this event; ``None`` if the event is news."""
    near = _beams_from(find, catalogue, dataset) <= dataset.providers.config.alerts.same_event_beams
    alerted = set(catalogue["source_id"][near & (catalogue["last_alert"] > 0)].tolist())
    standing = [row for (source_id, _), row in catalogue.candidates.items() if source_id in alerted]
    if not alerted:
        return None
    # Ids rise with the steps, so this is the first image of the event that the dataset was given.
    began = dataset.earlier.image(min(find.during)).step
    if standing and began > max(row["step"] for row in standing):
        return None
    return max((row["significance"] or math.inf for row in standing), default=math.inf)


def _with_sources(
    finds: Sequence[Find], known: Sequence[float | None], catalogue: Catalogue, dataset: Dataset
) -> tuple[Catalogue, dict[int, int]]:
    """The catalogue with any new sources, and the row of each find that has one. The strongest find at a place wins."""
    rows: dict[int, int] = {}
    for n, find in sorted(enumerate(finds), key=lambda each: -each[1].significance):
        apart = np.where(catalogue["monitored"], np.inf, _beams_from(find, catalogue, dataset))
        if apart.min(initial=np.inf) <= dataset.providers.config.association.counterpart_beams:
            if apart.argmin() not in rows.values():
                rows[n] = int(apart.argmin())
        elif known[n] is None:
            beam = dataset.earlier.image(find.image_id).beam.major
            catalogue, (row,) = catalogue.extended(
                dataset.earlier.totals.step + 1,
                sky.wrap_ra(np.array([find.ra])),
                np.array([find.dec]),
                n_positions=1,
                **dict.fromkeys(("ra_err", "decl_err"), find.position_err),
                **dict.fromkeys(("sharpest_beam", "widest_beam"), beam),
            )
            rows[n] = int(row)
    return catalogue.updated(np.array([*rows.values()], np.intp), expired=False), rows


class _View(CurrentView):
    """It shows all the points of the finds' images, as the steps of those images did."""

    def __init__(
        self, curves: Sequence[ExtendedCurves], catalogue: Catalogue, image_ids: set[int], dataset: Dataset
    ) -> None:
        earlier, writer, stored = dataset.earlier, dataset.writer, []
        super().__init__(curves, catalogue, [], earlier.pointings, earlier, dataset.providers)
        for image_id in sorted(image_ids):
            query = stored_points(writer.dataset_id).where(schema.measurements.c.image_id == image_id)
            found = writer.fetch(query.order_by(*schema.associations.c["measurement_id", "source_id"]))
            points, source_ids = tied_points(found)[0], np.array([row.source_id for row in found], int)
            kinds, in_view = np.array([row.kind for row in found]), np.isin(source_ids, catalogue["source_id"])
            for kind in sorted(set(kinds.tolist())):
                own = in_view & (kinds == kind)
                stored.append(NewPoints(earlier.image(image_id), kind, catalogue.row_of(source_ids[own]), points[own]))
        self._points = [*stored, *self._points]
        self.new_points = self.points_in("I")

    def light_curve(self, source: int, band_id: int, limit: int, stokes: str = "I") -> TiedPoints:
        points = super().light_curve(source, band_id, limit, stokes)
        return points[np.sort(np.unique(points.measurement_id, return_index=True)[1])]

    def has_point(self, source: int, image_id: int) -> bool:
        return any(each.image.image_id == image_id and source in each.sources for each in self.new_points)


class _Search(CandidateRule, CandidateFlags):
    """Nominates the finds, and brings their own doubts."""

    def __init__(self, name: str, finds: Mapping[int, Find]) -> None:
        self.name, self._finds = name, finds

    def nominate(self, view: StepView) -> Findings:
        alike = ("kind", "image_id", "change", "significance", "threshold", "during", "baseline")
        return Findings(
            [
                Nominee(
                    source=row,
                    position=(find.ra, find.dec),
                    evidence=_evidence(find),
                    **{name: getattr(find, name) for name in alike},
                )
                for row, find in self._finds.items()
            ]
        )

    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> list[Sequence[Doubt]]:
        return [self._finds[each.source].doubts for each in nominees]


def _evidence(find: Find) -> dict[str, float]:
    explained = {OWN_DOUBT + each.name: min(each.explains, abs(find.change)) for each in find.doubts}
    return {**find.evidence, **explained, "position_err": find.position_err}

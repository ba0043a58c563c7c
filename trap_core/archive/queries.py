"""The exported tables as SQL, now or as they stood after a time step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sqlalchemy import FromClause, Select, Table, and_, case, cast, func, literal, null, or_, select, true

from trap_core.archive.cone import Cone, Expression, number, unit_vector
from trap_core.archive.schema import (
    associations,
    bands,
    candidates,
    curves,
    images,
    measurements,
    sources,
    unreadable,
    verdicts,
)
from trap_core.archive.vetting.verdicts import is_present_verdict

Query = Select[Any]

#: Exported names that differ from the schema's.
_STORED_AS = {"time": "start_time", "dec": "decl", "dec_err": "decl_err", "dec_offset": "decl_offset"}
_STORED_AS |= {"raw_dec": "raw_decl"}

IMAGE_COLUMNS = (
    "image_id url plane time duration freq bandwidth band_id stokes telescope ra dec beam_major beam_minor beam_angle "
    "rms rms_min rms_max status reason step radius n_detections flux_scale flux_scatter ra_offset dec_offset "
    "flux_error_fraction"
)
MEASUREMENT_COLUMNS = (
    "measurement_id image_id kind ra dec ra_err dec_err peak_flux peak_flux_err int_flux int_flux_err major minor "
    "angle significance local_rms flags"
)
SHAPE_COLUMNS = "major_err minor_err angle_err deconvolved_major deconvolved_minor deconvolved_angle"
_RAW_COLUMNS = "raw_ra raw_dec raw_peak_flux raw_int_flux"
_STATISTICS = "n_points n_detections mean_peak_flux mean_int_flux weighted_peak_flux weighted_int_flux v eta p_variable"
SOURCE_COLUMNS = {
    *f"source_id parent_id name monitored ra dec ra_err dec_err band_id freq stokes {_STATISTICS} designation".split()
}
#: By score. Those from before scores were kept follow, unflagged first, then by kind and significance.
CANDIDATE_RANK = (
    func.coalesce(candidates.c.score, number(-1)).desc(),
    case((candidates.c.flags.is_(None), 0), else_=1),
    case({"likely": 0, "variable": 1}, value=candidates.c.kind, else_=2),
    # Infinity is stored as NULL, and databases disagree on where that sorts.
    func.coalesce(candidates.c.significance, number(1e300)).desc(),
    candidates.c.source_id,
)


@dataclass(frozen=True)
class Scope:
    """Which rows are wanted."""

    dataset_id: int
    #: ``None`` for the present.
    step: int | None = None
    cone: Cone | None = None
    max_drift: float = 0.0
    source_id: int | None = None
    #: The highest ``measurement_id`` after that step.
    last_measurement: int | None = None

    def rows_of(self, table: FromClause) -> Expression:
        own = table.c.dataset_id == self.dataset_id
        if self.step is None:
            return own
        # Implied by the step, but an index can seek to it.
        if self.last_measurement is not None and table.c.keys()[1] == "measurement_id":
            own = and_(own, table.c.measurement_id <= self.last_measurement)
        return and_(own, table.c.step <= self.step)

    def standing(self, table: Table) -> Expression:
        """The rows of a table with ``until_step`` that held at the time."""
        holds = table.c.until_step.is_(None)
        return and_(self.rows_of(table), holds if self.step is None else or_(holds, table.c.until_step > self.step))


def pick(table: FromClause, names: str) -> list[Expression]:
    return [table.c[_STORED_AS.get(name, name)].label(name) for name in names.split()]


def on(left: FromClause, right: FromClause, *keys: str) -> Expression:
    return and_(*(left.c[key] == right.c[key] for key in ("dataset_id", *keys)))


def image_rows(scope: Scope) -> list[Query]:
    query = select(*pick(images, IMAGE_COLUMNS)).where(scope.rows_of(images)).order_by(images.c.image_id)
    if scope.cone:
        query = query.where(scope.cone.overlaps(images.c.ra, images.c.decl, images.c.radius))
    if scope.source_id is not None:
        measured = select(measurements.c.image_id).where(scope.rows_of(measurements), _of_source(scope))
        query = query.where(images.c.image_id.in_(measured))
    if scope.cone or scope.source_id is not None:
        return [query]
    known: dict[str, Expression] = {name: unreadable.c[name] for name in ("url", "plane", "reason")}
    known["status"] = literal("unreadable")
    columns = [known.get(each.name, cast(null(), each.type)).label(each.name) for each in query.selected_columns]
    return [query, select(*columns).where(scope.standing(unreadable)).execution_options(sort_by_url=True)]


def measurement_rows(scope: Scope) -> list[Query]:
    columns = pick(measurements, f"{MEASUREMENT_COLUMNS} {SHAPE_COLUMNS} {_RAW_COLUMNS}")
    query = select(*columns).where(scope.rows_of(measurements)).order_by(measurements.c.measurement_id)
    if scope.cone:
        # A fit, or a corrected position, may lie a little outside its image.
        near = scope.cone.overlaps(images.c.ra, images.c.decl, images.c.radius + images.c.beam_major * number(1e-3))
        query = query.where(
            measurements.c.image_id.in_(select(images.c.image_id).where(scope.rows_of(images), near)),
            scope.cone.holds(*unit_vector(measurements.c.ra, measurements.c.decl)),
        )
    return [query if scope.source_id is None else query.where(_of_source(scope))]


def lightcurve_rows(scope: Scope) -> list[Query]:
    query = (
        select(
            *pick(associations, "source_id"),
            *pick(images, "time freq"),
            *pick(associations, "band_id stokes"),
            *pick(measurements, MEASUREMENT_COLUMNS),
            *pick(associations, "v eta p_variable shared inherited"),
            # The scale that is still in the fluxes.
            case((images.c.flux_corrected == true(), null()), else_=measurements.c.flux_scale).label("flux_scale"),
            func.coalesce(measurements.c.flux_scale_err, images.c.flux_error_fraction).label("flux_scale_err"),
        )
        .join_from(associations, measurements, on(associations, measurements, "measurement_id"))
        .join(images, on(measurements, images, "image_id"))
        .where(scope.rows_of(associations), _among_wanted(scope, associations))
        .order_by(associations.c.source_id, associations.c.measurement_id)
    )
    return [query]


def source_rows(scope: Scope) -> list[Query]:
    """The reader spreads ``metrics`` into columns."""
    latest, position = _latest_points(scope), _Position(scope)
    joined = (
        position.table.outerjoin(latest, on(sources, latest, "source_id"))
        .outerjoin(associations, on(latest, associations, "measurement_id", "source_id"))
        .outerjoin(bands, on(latest, bands, "band_id"))
    )
    stokes_order = case({"I": 0, "Q": 1, "U": 2, "V": 3}, value=latest.c.stokes, else_=4)
    query = (
        select(
            *pick(sources, "source_id parent_id name monitored"),
            *position.columns,
            *pick(latest, "band_id"),
            *pick(bands, "freq"),
            *pick(latest, "stokes"),
            *pick(associations, f"{_STATISTICS} metrics"),
            *pick(sources, "designation"),
        )
        .select_from(joined)
        .where(position.wanted)
        .order_by(sources.c.source_id, latest.c.band_id, stokes_order, latest.c.stokes)
    )
    return [query]


def candidate_rows(scope: Scope) -> list[Query]:
    latest, position = _latest_points(scope), _Position(scope)
    joined = (
        position.table.join(candidates, on(sources, candidates, "source_id"))
        .join(measurements, on(candidates, measurements, "measurement_id"))
        .join(images, on(measurements, images, "image_id"))
        .join(latest, and_(on(candidates, latest, "source_id", "band_id"), latest.c.stokes == images.c.stokes))
        .join(associations, on(latest, associations, "measurement_id", "source_id"))
        .outerjoin(verdicts, is_present_verdict(candidates))
    )
    query = (
        select(
            *pick(candidates, "source_id kind"),
            *(
                func.coalesce(own, source).label(source.name)
                for own, source in zip(candidates.c["ra", "decl"], position.columns, strict=False)
            ),
            *pick(images, "image_id time freq stokes"),
            *pick(measurements, "peak_flux"),
            *pick(associations, "v eta"),
            *pick(candidates, "flags significance band_id flag_values"),
            *pick(sources, "name"),
            *pick(candidates, "match_catalogue match_name match_separation match_chance rule score evidence"),
            *pick(sources, "designation"),
            *pick(verdicts, "verdict note"),
            *pick(measurements, "peak_flux_err measurement_id"),
        )
        .select_from(joined)
        .where(position.wanted, scope.standing(candidates))
        .order_by(*CANDIDATE_RANK)
    )
    return [query]


TABLES: dict[str, Callable[[Scope], list[Query]]] = {
    "images": image_rows,
    "sources": source_rows,
    "measurements": measurement_rows,
    "lightcurves": lightcurve_rows,
    "candidates": candidate_rows,
}


class _Position:
    """Sources with their positions at the scope's time, and the condition that selects the wanted ones."""

    def __init__(self, scope: Scope) -> None:
        names = ("ra", "dec", "ra_err", "dec_err")
        self.table: FromClause = sources
        self.columns = pick(sources, " ".join(names))
        vector: tuple[Expression, ...] = (sources.c.x, sources.c.y, sources.c.z)
        if scope.step is not None:
            last, then = _last_points(scope, sources), associations.alias()
            self.table = sources.outerjoin(last, on(sources, last, "source_id")).outerjoin(
                then, on(last, then, "measurement_id", "source_id")
            )
            # Only a monitored position can be without points, and it never moves.
            self.columns = [
                func.coalesce(then.c[f"source_{_STORED_AS.get(name, name)}"], now).label(name)
                for name, now in zip(names, self.columns, strict=True)
            ]
            vector = unit_vector(*self.columns[:2])
        self.wanted = and_(scope.rows_of(sources), _indexed(scope), scope.cone.holds(*vector) if scope.cone else true())


def _indexed(scope: Scope) -> Expression:
    """The part of the choice of sources that an index can serve."""
    by_id = true() if scope.source_id is None else sources.c.source_id == scope.source_id
    if scope.cone is None:
        return by_id
    # As a subquery, so that no planner prefers walking every source in the order of the result.
    zoned = select(sources.c.source_id).where(scope.rows_of(sources), scope.cone.zones(scope.max_drift))
    return and_(by_id, sources.c.source_id.in_(zoned.correlate(None)))


def _among_wanted(scope: Scope, table: FromClause) -> Expression:
    if scope.cone is None:
        return true() if scope.source_id is None else table.c.source_id == scope.source_id
    position = _Position(scope)
    wanted = select(sources.c.source_id).select_from(position.table).where(position.wanted)
    return table.c.source_id.in_(wanted.correlate(None))


def _of_source(scope: Scope) -> Expression:
    points = select(associations.c.measurement_id).where(
        scope.rows_of(associations), associations.c.source_id == scope.source_id
    )
    return measurements.c.measurement_id.in_(points)


def _latest_points(scope: Scope) -> FromClause:
    """For each light curve, the ``measurement_id`` of its last point."""
    return curves if scope.step is None else _last_points(scope, curves)


def _last_points(scope: Scope, table: Table) -> FromClause:
    """The key of each source or curve that had points at the time, with the last of them.

    Each is one seek in the index, however long the light curve has grown since.
    """
    owner, points = table.alias(), associations.alias()
    keys = [column.name for column in table.primary_key]
    own = on(points, owner, *keys[1:]), scope.rows_of(points)
    found = select(func.max(points.c.measurement_id)).where(*own).scalar_subquery()
    query = select(*(owner.c[key] for key in keys), found.label("measurement_id"))
    return query.where(owner.c.dataset_id == scope.dataset_id, found.is_not(None)).subquery()

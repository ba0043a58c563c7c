"""The tables that ``Archive.query`` offers, and what lets a database page through each by index."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

from sqlalchemy import Table, select

from trap_core.archive import queries, schema
from trap_core.archive.cone import Expression
from trap_core.archive.queries import Query, Scope, on, pick
from trap_core.errors import ConfigError


@dataclass(frozen=True)
class Driver:
    """The narrow part of a listing's join, from which the leading rows can be chosen before the rest is joined."""

    #: Selects the listing's first key, in the listing's own order if ``sorts_by`` is empty.
    query: Query
    #: The listing's columns that it holds.
    columns: Mapping[str, Expression]
    #: If given, it serves only an order that starts with one of these, and has only the rows where that is known.
    sorts_by: Collection[str] = ()


@dataclass(frozen=True)
class Listing:
    query: Query
    #: The columns that tell rows apart, and so break ties.
    keys: tuple[str, ...]
    #: What to sort and filter by, under each name, so that an index serves the query.
    indexed: Mapping[str, Expression] = field(default_factory=dict)
    #: The first that holds every column that is sorted or filtered by is used.
    drivers: Sequence[Driver] = ()


def _held(table: Table, names: str) -> dict[str, Expression]:
    return {name: table.c[name] for name in names.split()}


def _images(scope: Scope) -> Listing:
    return Listing(queries.image_rows(scope)[0], ("image_id",))


def _sources(scope: Scope) -> Listing:
    query, keys = queries.source_rows(scope)[0], ("source_id", "band_id", "stokes")
    if scope.step is not None:
        return Listing(query, keys)
    curves, points = schema.curves, schema.associations
    indexed = _held(curves, "eta_octave")
    statistics = _held(points, "n_points n_detections weighted_peak_flux weighted_int_flux v eta")
    latest = select(curves.c.source_id).join(points, on(curves, points, "measurement_id", "source_id"))
    driver = Driver(
        latest.where(scope.rows_of(curves)), _held(curves, " ".join(keys)) | statistics | indexed, statistics
    )
    sources = schema.sources
    places = _held(sources, "source_id ra") | {"dec": sources.c.decl}
    by_position = Driver(select(sources.c.source_id).where(scope.rows_of(sources)), places, ("ra", "dec"))
    return Listing(query, keys, indexed, [driver, by_position])


def _measurements(scope: Scope) -> Listing:
    return Listing(queries.measurement_rows(scope)[0], ("measurement_id",))


def _lightcurves(scope: Scope) -> Listing:
    table = schema.measurements
    indexed = {} if scope.source_id is None else _held(schema.associations, "measurement_id")
    fluxes = _held(table, "significance peak_flux int_flux")
    columns = _held(table, "measurement_id image_id kind ra") | {"dec": table.c.decl} | fluxes
    driver = Driver(select(table.c.measurement_id).where(scope.rows_of(table)), columns, fluxes)
    return Listing(queries.lightcurve_rows(scope)[0], ("measurement_id", "source_id"), indexed, [driver])


def _candidates(scope: Scope) -> Listing:
    table = schema.candidates
    query = queries.candidate_rows(scope)[0].add_columns(table.c.candidate_id)
    names = "candidate_id measurement_id source_id kind band_id significance flags match_name score"
    ranked = select(table.c.candidate_id).where(scope.standing(table)).order_by(*queries.CANDIDATE_RANK)
    driver = Driver(ranked, _held(table, names))
    return Listing(query, ("candidate_id",), drivers=[driver])


def _plain(table: Table, names: str, keys: str) -> Callable[[Scope], Listing]:
    def listing(scope: Scope) -> Listing:
        if scope.cone or scope.source_id is not None:
            raise ConfigError(f"The table {table.name} takes no cone and no source; use `where`.")
        if "until_step" in table.c:
            rows = scope.standing(table)
        else:
            rows = scope.rows_of(table) if "step" in table.c else table.c.dataset_id == scope.dataset_id
        query = select(*pick(table, names)).where(rows).order_by(*(table.c[key] for key in keys.split()))
        return Listing(query, tuple(keys.split()))

    return listing


def _alerts(scope: Scope) -> Listing:
    table = schema.alerts
    if scope.cone:
        raise ConfigError("The table alerts takes no cone; use `where` or `source`.")
    query = select(*pick(table, "alert_number alert_id step source_id kind payload")).where(scope.rows_of(table))
    if scope.source_id is not None:
        query = query.where(table.c.source_id == scope.source_id)
    return Listing(query.order_by(table.c.alert_number), ("alert_number",))


def _verdicts(scope: Scope) -> Listing:
    table, keys = schema.verdicts, ("source_id", "verdict_number")
    if scope.cone:
        raise ConfigError("The table verdicts takes no cone; use `where` or `source`.")
    query = select(*pick(table, "source_id verdict_number verdict note author created undone"))
    query = query.where(table.c.dataset_id == scope.dataset_id).order_by(*table.c[keys])
    return Listing(query if scope.source_id is None else query.where(table.c.source_id == scope.source_id), keys)


LISTINGS: dict[str, Callable[[Scope], Listing]] = {
    "images": _images,
    "sources": _sources,
    "measurements": _measurements,
    "lightcurves": _lightcurves,
    "candidates": _candidates,
    "unreadable": _plain(schema.unreadable, "unreadable_id url plane reason", "unreadable_id"),
    "quality": _plain(
        schema.quality_results, "image_id check_name outcome measured threshold message", "image_id check_name"
    ),
    "bands": _plain(schema.bands, "band_id name receiver freq bandwidth", "band_id"),
    "fields": _plain(schema.fields, "field_id ra dec radius", "field_id"),
    "runs": _plain(schema.runs, "run_id started config versions", "run_id"),
    "alerts": _alerts,
    "verdicts": _verdicts,
    "deliveries": _plain(
        schema.deliveries, "alert_number sink status attempts last_attempt last_error", "alert_number sink"
    ),
}

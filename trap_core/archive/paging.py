"""Filtering, sorting and paging a listing in the database."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Label, select

from trap_core.archive.conditions import Condition, as_sql, checked
from trap_core.archive.cone import Expression
from trap_core.archive.listings import LISTINGS, Driver, Listing
from trap_core.archive.queries import Query, Scope
from trap_core.archive.results import Results
from trap_core.archive.schema import curves
from trap_core.archive.snapshot import Snapshot
from trap_core.archive.vetting.derived import DERIVED, NEEDED, with_derived
from trap_core.errors import ConfigError, suggestion

#: Left without NULLS LAST, which would keep some databases from walking an index backwards.
_ALWAYS_KNOWN = ("time", "measurement_id")
_LONGEST_SHORTLIST = 2000


@dataclass(frozen=True)
class Selection:
    where: Sequence[Condition] = ()
    #: Names of columns, with a leading minus for descending.
    order: Sequence[str] = ()
    columns: Sequence[str] | None = None
    limit: int | None = None
    offset: int = 0

    def __post_init__(self) -> None:
        if not (0 <= self.offset < 2**31 and 0 <= (self.limit or 0) < 2**31):
            raise ConfigError(f"A limit and an offset are whole numbers from 0 to {2**31 - 1}.")
        for condition in self.where:
            if isinstance(condition, str) or len(condition) != 3:
                raise ConfigError(
                    f"`where` is a list of conditions such as ('eta', '>', 10), and {condition!r} is not one."
                )

    @property
    def mentioned(self) -> set[str]:
        return {name for name, _, _ in self.where} | {name.removeprefix("-") for name in self.order}

    def excludes_unknown(self, column: str) -> bool:
        return any(name == column and (value is not None or sign == "!=") for name, sign, value in self.where)


def page(view: Snapshot, table: str, scope: Scope, selection: Selection) -> Results:
    wanted = list(dict.fromkeys(selection.columns or ()))
    if table == "sources" and (derived := selection.mentioned.intersection(DERIVED)):
        raise ConfigError(f"{min(derived)} is worked out for each row that is read, so it cannot sort or filter them.")
    if table != "sources" or (wanted and set(wanted).isdisjoint(DERIVED)):
        return _stored_page(view, table, scope, selection)
    stored = [*NEEDED, *(name for name in wanted if name not in DERIVED)] if wanted else None
    whole = with_derived(_stored_page(view, table, scope, replace(selection, columns=stored)), view.connection, scope)
    return whole.only(wanted) if wanted else whole


def _stored_page(view: Snapshot, table: str, scope: Scope, selection: Selection) -> Results:
    listing = _listing(table, scope, selection)
    query, labelled = listing.query, {each.name: each for each in listing.query.selected_columns}
    columns = {name: each.element if isinstance(each, Label) else each for name, each in labelled.items()}
    columns |= listing.indexed
    if "eta_octave" in columns:
        selection = replace(selection, where=[*selection.where, *_implied_octaves(view, scope, selection)])
        if selection.excludes_unknown("eta_octave"):
            columns["source_id"] = curves.c.source_id
    if selection.columns:
        query = query.with_only_columns(*(labelled[name] for name in dict.fromkeys(selection.columns)))
    driver = next((each for each in listing.drivers if selection.mentioned <= each.columns.keys()), None)
    if driver and scope.cone is None and scope.source_id is None:
        if selection.columns and not driver.sorts_by and set(selection.columns) <= driver.columns.keys():
            columns = dict(driver.columns)
            query = driver.query.with_only_columns(*(columns[each.name] for each in query.selected_columns))
        else:
            selection = replace(selection, where=[*selection.where, *_shortlist(view, driver, listing.keys, selection)])
    return view.results([_narrowed(query, columns, listing.keys, selection)])


def _listing(table: str, scope: Scope, selection: Selection) -> Listing:
    if table not in LISTINGS:
        hint = suggestion(table, LISTINGS) or f" Use one of: {', '.join(LISTINGS)}."
        raise ConfigError(f"There is no table {table!r}.{hint}")
    listing = LISTINGS[table](scope)
    known = [each.name for each in listing.query.selected_columns if each.name != "metrics"]
    for name in sorted((selection.mentioned - listing.indexed.keys()).union(selection.columns or ()) - set(known)):
        hint = suggestion(name, known) or f" It has: {', '.join(known)}."
        raise ConfigError(f"The table {table} has no column {name!r} to select, sort or filter by.{hint}")
    return listing


def _implied_octaves(view: Snapshot, scope: Scope, selection: Selection) -> Iterator[Condition]:
    """Bounds on the indexed ``eta_octave`` that every wanted light curve meets."""
    for name, sign, value in selection.where:
        if name == "eta" and sign in (">", ">=") and (lowest := checked(name, float, value)) > 0:
            yield "eta_octave", ">=", math.floor(math.log2(lowest))
    unfiltered = not selection.where and scope.cone is None and scope.source_id is None
    if unfiltered and selection.limit and list(selection.order[:1]) == ["-eta"]:
        octaves = select(curves.c.eta_octave).where(scope.rows_of(curves), curves.c.eta_octave.is_not(None))
        last = octaves.order_by(curves.c.eta_octave.desc()).offset(selection.offset + selection.limit).limit(1)
        if (octave := view.connection.scalar(last)) is not None:
            yield "eta_octave", ">=", octave


def _shortlist(view: Snapshot, driver: Driver, keys: Sequence[str], selection: Selection) -> Iterator[Condition]:
    """A list of keys that includes those of every row up to the page's last, where the driver can give one."""
    if not selection.limit or (needed := selection.offset + selection.limit) > _LONGEST_SHORTLIST:
        return
    where = list(selection.where)
    if driver.sorts_by:
        if (first := next(iter(selection.order), "").removeprefix("-")) not in driver.sorts_by:
            return
        if not where:
            # Always true, but it makes SQLite walk the key, and not another index with a look-up for each row.
            where.append((keys[0], ">", 0))
        where.append((first, "!=", None))
    keys = [key for key in keys if key in driver.columns]
    leading = _narrowed(driver.query, driver.columns, keys, Selection(where, selection.order, limit=needed))
    chosen = view.connection.scalars(leading).all()
    if len(chosen) == needed or not driver.sorts_by:
        yield keys[0], "in", sorted(set(chosen))


def _narrowed(query: Query, columns: Mapping[str, Expression], keys: Sequence[str], selection: Selection) -> Query:
    query = query.where(*(as_sql(columns[condition[0]], condition) for condition in selection.where))
    if selection.order:
        descending = {name.removeprefix("-"): name.startswith("-") for name in selection.order}
        descending |= {key: selection.order[-1].startswith("-") for key in keys if key not in descending}
        query = query.order_by(None)
        for name, down in descending.items():
            term = columns[name].desc() if down else columns[name].asc()
            known = name in (keys[0], *_ALWAYS_KNOWN)
            query = query.order_by(term if known or selection.excludes_unknown(name) else term.nulls_last())
    return query.limit(selection.limit).offset(selection.offset or None)

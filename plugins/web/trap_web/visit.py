"""One request: its dataset, the rows that it reads, the links that it makes and the page that it gets."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlencode

from astropy.table import Column
from fastapi import Depends, HTTPException, Query, Request
from starlette.responses import HTMLResponse

from trap_core import Archive, ConfigError
from trap_web import display
from trap_web.templating import Row, as_rows, templates

#: No reply holds more rows than this.
MAX_ROWS = 10_000
#: How many points a chart draws; a visitor may ask for more than its default.
Points = Annotated[int, Query(ge=2, le=MAX_ROWS)]
PageNumber = Annotated[int, Query(ge=1, le=10**7)]

templates.globals["MAX_ROWS"] = MAX_ROWS


@dataclass(frozen=True)
class Page:
    """Rows of a table. One more is fetched to learn whether it goes on, since a count would read them all."""

    rows: list[Row]
    number: int
    size: int
    more: bool
    sort: str = ""
    where: Sequence[tuple[str, str, Any]] = ()

    @property
    def offset(self) -> int:
        return (self.number - 1) * self.size


def best_of_each(ranked: Sequence[Row]) -> list[Row]:
    """One candidate for each source, whose kind is ``flagged`` if it has flags."""
    best: dict[int, Row] = {}
    for each in ranked:
        row: Row = each | {"kind": "flagged"} if each["flags"] else each
        # A transient soon counts as a variable too, and is still shown as a transient.
        if row["source_id"] not in best or row["kind"] == "likely":
            best[row["source_id"]] = row
    return list(best.values())


def unit_of(column: Column) -> str | None:
    return None if column.unit is None else str(column.unit).replace(" ", "")


class Visit:
    def __init__(self, request: Request, archive: Archive) -> None:
        self.request = request
        self.archive = archive
        self.params = dict(request.query_params)
        #: Every link is relative, so that the site works under any prefix that a proxy gives it.
        self.root = "../" * (request.scope["path"].count("/") - 1) or "./"
        self._dataset = {"dataset": archive.dataset} if self.params.get("dataset") == archive.dataset else {}

    def rows(self, table: str, columns: str = "", **query: Any) -> list[Row]:
        return as_rows(self.archive.query(table, columns=columns.split() or None, **query))

    def page(self, table: str, columns: str, number: int, size: int, sort: str = "", **query: Any) -> Page:
        rows = self.rows(table, columns, order=sort or (), limit=size + 1, offset=(number - 1) * size, **query)
        return Page(rows[:size], number, size, len(rows) > size, sort, query.get("where", ()))

    def bands(self) -> dict[int, str]:
        """Each band's label, from the lowest frequency to the highest."""
        return {row["band_id"]: display.band(row) for row in self.rows("bands", order="freq", limit=MAX_ROWS)}

    def kinds(self, source_ids: list[int]) -> dict[int, str]:
        """Of these sources, the candidates, each with its best kind, or ``flagged`` if that has flags."""
        where = [("source_id", "in", sorted(set(source_ids)))]
        rows = best_of_each(self.rows("candidates", "source_id kind flags", where=where))
        return {row["source_id"]: row["kind"] for row in rows}

    def latest_run(self) -> Row | None:
        for run in self.rows("runs", order="-run_id", limit=1):
            return run | {name: json.loads(run[name]) for name in ("config", "versions")}
        return None

    def downloads(self, table: str, where: Sequence[tuple[str, str, Any]] = (), **params: Any) -> dict[str, str]:
        """By format, links to a table with a page's filters and order."""
        conditions = [f"{name}{sign}{'' if value is None else value}" for name, sign, value in where] or None
        formats = {"CSV": "csv", "VOTable": "vot", "JSON": "json"}
        return {
            name: self.url(f"api/tables/{table}", format=ending, limit=MAX_ROWS, where=conditions, **params)
            for name, ending in formats.items()
        }

    def url(self, path: str, /, **params: Any) -> str:
        """A link within the visit's dataset. Parameters that are ``None`` are left out."""
        given = {name: value for name, value in (params | self._dataset).items() if value is not None}
        return f"{self.root}{path}?{urlencode(given, doseq=True)}" if given else self.root + path

    def here(self, **changes: Any) -> str:
        """This page with other parameters."""
        return self.url(self.request.scope["path"].lstrip("/"), **(self.params | changes))

    def render(self, template: str, status: int = 200, /, **values: Any) -> HTMLResponse:
        page = templates.get_template(f"{template}.html")
        return HTMLResponse(page.render(visit=self, url=self.url, here=self.here, **values), status)


def begin_visit(
    request: Request,
    dataset: Annotated[str | None, Query(description="By default the one that the server was started with.")] = None,
) -> Visit:
    archive: Archive = request.app.state.archive
    try:
        visit = Visit(request, archive if dataset in (None, archive.dataset) else archive.with_dataset(str(dataset)))
    except ConfigError:
        raise HTTPException(404, f"The archive has no dataset {dataset!r}.") from None
    request.state.visit = visit
    return visit


Visiting = Annotated[Visit, Depends(begin_visit)]

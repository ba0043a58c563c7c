"""The JSON API. Its tables and columns are those of ``Archive.query``."""

import csv
import io
import re
from typing import Annotated, Any, Literal

from astropy.table import Table
from fastapi import APIRouter, Query
from pydantic import BaseModel, Field
from starlette.responses import JSONResponse, Response

from trap_core import ConfigError
from trap_web import votable
from trap_web.pictures import download
from trap_web.templating import as_rows
from trap_web.visit import MAX_ROWS, Visiting, unit_of

TableName = Literal[
    "images",
    "sources",
    "measurements",
    "lightcurves",
    "candidates",
    "unreadable",
    "quality",
    "bands",
    "fields",
    "runs",
    "alerts",
    "deliveries",
    "verdicts",
]
Limit = Annotated[int, Query(ge=1, le=MAX_ROWS, description=f"The most rows to give, up to {MAX_ROWS}.")]

_CONDITION = re.compile(r"\s*(\w+)\s*(<=|>=|!=|=|<|>|~)\s*(.*)", re.DOTALL)
_WHERE = (
    "A condition such as `eta>10`, with `=`, `!=`, `<`, `<=`, `>`, `>=` or `~` (contains); repeatable. "
    "With no value, as in `flags=`, it finds the unknown ones."
)
_UCDS = {"ra": "pos.eq.ra;meta.main", "dec": "pos.eq.dec;meta.main"}


class Problem(BaseModel):
    error: str


class Summary(BaseModel):
    steps: int
    processed: int
    rejected: int
    unreadable: int
    sources: int
    measurements: int
    likely: int
    marginal: int
    variable: int
    first_time: str | None
    last_time: str | None


class Rows(BaseModel):
    units: dict[str, str | None] = Field(description="Every column, with its unit.")
    rows: list[dict[str, Any]] = Field(description="Unknown values are null, and times are ISO 8601 UTC.")
    next: str | None = Field(description="The address of the following rows, relative to this one, if there are any.")


router = APIRouter(prefix="/api", responses={"4XX": {"model": Problem}})


@router.get("/datasets")
def datasets(visit: Visiting) -> list[str]:
    """The names of the archive's datasets."""
    return visit.archive.datasets()[:MAX_ROWS]


@router.get("/summary")
def summary(visit: Visiting) -> Summary:
    """The totals of a dataset."""
    return Summary(**visit.archive.summary())


@router.get("/search", response_model=Rows)
def search(
    visit: Visiting,
    q: Annotated[str, Query(max_length=200, description="An id, part of a name, or a position.")],
    radius: Annotated[float | None, Query(ge=0, le=180, description="Degrees; by default five beams.")] = None,
    limit: Limit = 100,
) -> Response:
    """Sources by id, name or position, the nearest first."""
    return _json(visit.archive.search(q, radius=radius, limit=limit), None)


@router.get("/tables/{table}", response_model=Rows)
def table(
    visit: Visiting,
    table: TableName,
    where: Annotated[list[str], Query(default_factory=list, max_length=20, description=_WHERE)],
    order: Annotated[str, Query(description="Columns, parted by commas; `-eta` is descending.")] = "",
    columns: Annotated[str, Query(description="Columns, parted by commas; by default all.")] = "",
    source: Annotated[int | None, Query(description="Only this source.")] = None,
    cone: Annotated[str | None, Query(description="`RA,DEC,RADIUS` in degrees.")] = None,
    as_of: Annotated[str | None, Query(description="A step number or a UTC time.")] = None,
    limit: Limit = 100,
    offset: Annotated[int, Query(ge=0, description="Rows to skip.")] = 0,
    format: Annotated[Literal["json", "csv", "vot"], Query(description="`json`, `csv` or `vot`.")] = "json",
) -> Response:
    """Part of a table, filtered, sorted and paged. A `Link` header leads to the following rows."""
    found = visit.archive.query(
        table,
        where=[_condition(text) for text in where],
        order=_names(order),
        columns=_names(columns),
        source=source,
        cone=None if cone is None else _cone(cone),
        as_of=as_of,
        limit=limit + 1,
        offset=offset,
    )
    following = visit.here(where=where or None, offset=offset + limit) if len(found) > limit else None
    name = f"{table}.{format}" if source is None else f"source-{source}-{table}.{format}"
    if format == "json":
        response = _json(found[:limit], following)
    elif format == "csv":
        response = download(_csv(found[:limit]).encode(), "text/csv", name)
    else:
        document = votable.table_document(found[:limit], _UCDS, following and "There are more rows.")
        response = download(document, votable.MEDIA_TYPE, name)
    if following:
        response.headers["Link"] = f'<{following}>; rel="next"'
    return response


@router.get("", include_in_schema=False)
def manual(visit: Visiting) -> Response:
    return visit.render("api", paths=visit.request.app.openapi()["paths"])


def _condition(text: str) -> tuple[str, str, str | None]:
    if not (match := _CONDITION.fullmatch(text)):
        raise ConfigError(f"{text!r} is not a condition; write a column, an operator and a value, as in eta>10.")
    name, sign, value = match.groups()
    return (name, "contains", value) if sign == "~" else (name, sign, value or None)


def _names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _cone(text: str) -> tuple[float, float, float]:
    try:
        ra, dec, radius = map(float, _names(text))
    except ValueError:
        raise ConfigError(f"A cone is RA,DEC,RADIUS in degrees, not {text!r}.") from None
    return ra, dec, radius


def _json(found: Table, following: str | None) -> Response:
    units = {column.name: unit_of(column) for column in found.itercols()}
    return JSONResponse({"units": units, "rows": as_rows(found), "next": following})


def _csv(found: Table) -> str:
    def cell(value: object) -> object:
        if isinstance(value, bool):
            return str(value).lower()
        # A spreadsheet would run text that starts like a formula.
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value

    file = io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(
        [found.colnames, *(map(cell, row.values()) for row in as_rows(found))]
    )
    return file.getvalue()

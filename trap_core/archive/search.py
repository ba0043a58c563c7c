"""Finding sources by what a person would type: an id, a name or a position."""

import re
from typing import Any

from sqlalchemy import select

from trap_core import sky
from trap_core.archive.conditions import as_sql
from trap_core.archive.cone import number
from trap_core.archive.queries import Scope, pick
from trap_core.archive.results import Results
from trap_core.archive.schema import candidates, images, sources
from trap_core.archive.snapshot import Snapshot
from trap_core.errors import ConfigError

_DEFAULT_RADIUS_BEAMS = 5
_COLUMNS = "source_id name ra dec"
#: Two numbers and nothing but the signs of an angle: if it finds no name, its fault as a position is worth telling.
_MEANT_AS_POSITION = re.compile(r"[-+−]?\d[\d.:hdms°'\"′″]*[\s,+−-]+\d[\d\s.:hdms°'\"′″,+−-]*")
#: It is sought as a position, so that the index serves, and another survey's name for the object works too.
_DESIGNATION = re.compile(r"^J(\d\d)(\d\d)(\d\d(?:\.\d+)?)([-+−]\d\d)(\d\d)(\d\d(?:\.\d+)?)$")


def find_sources(view: Snapshot, text: str, radius: float | None, limit: int) -> tuple[Results, dict[str, Any]]:
    """The sources, and the cone that was searched if the text is a position."""
    from trap_core.ingest.positions.lists import parse_position

    text = text.strip()
    try:
        ra, dec = parse_position(_DESIGNATION.sub(r"\1:\2:\3 \4:\5:\6", text))
    except ConfigError:
        ids = _named(view, text, limit) if text else []
        if not ids and _MEANT_AS_POSITION.fullmatch(text):
            raise
        query = select(*pick(sources, _COLUMNS)).where(Scope(view.dataset_id).rows_of(sources))
        query = query.where(as_sql(sources.c.source_id, ("source_id", "in", ids)))
        return view.results([query.order_by(sources.c.source_id).limit(limit)]), {}
    scope = view.scope((ra, dec, _default_radius(view) if radius is None else radius))
    assert scope.cone
    vector = (sources.c.x, sources.c.y, sources.c.z)
    dx, dy, dz = (axis - number(centre) for axis, centre in zip(vector, sky.to_vectors(ra, dec), strict=True))
    zoned = select(sources.c.source_id).where(scope.rows_of(sources), scope.cone.zones(scope.max_drift))
    query = (
        select(*pick(sources, _COLUMNS))
        .where(scope.rows_of(sources), sources.c.source_id.in_(zoned.correlate(None)), scope.cone.holds(*vector))
        .order_by(dx * dx + dy * dy + dz * dz, sources.c.source_id)
    )
    return view.results([query.limit(limit)]), {"cone": tuple(scope.cone)}


def _named(view: Snapshot, text: str, limit: int) -> list[int]:
    """By id, by the name in the monitoring list, and by the name of a candidate's cross-match."""
    scope = Scope(view.dataset_id)
    named = select(sources.c.source_id).where(
        scope.rows_of(sources), as_sql(sources.c.monitored, ("monitored", "=", True)), _has(sources.c.name, text)
    )
    matched = select(candidates.c.source_id).where(scope.standing(candidates), _has(candidates.c.match_name, text))
    ids = [int(text)] if re.fullmatch(r"[0-9]{1,15}", text) else []
    for query in (named, matched):
        ids += view.connection.scalars(query.order_by(*query.selected_columns).limit(limit))
    return list(dict.fromkeys(ids))[:limit]


def _has(column: Any, text: str) -> Any:
    return as_sql(column, (column.name, "contains", text))


def _default_radius(view: Snapshot) -> float:
    beams = select(images.c.beam_major).where(images.c.dataset_id == view.dataset_id, images.c.status == "processed")
    beam = view.connection.scalar(beams.order_by(images.c.image_id.desc()).limit(1))
    return _DEFAULT_RADIUS_BEAMS * float(beam or 60) / sky.ARCSEC_PER_DEGREE

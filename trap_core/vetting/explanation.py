"""Why there is, or is not, an alert at a position."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from trap_core import display, sky
from trap_core.errors import TrapError
from trap_core.vetting.coverage import covering
from trap_core.vetting.decisions import alert_reasons, alerts_of
from trap_core.vetting.epochs import POINT_COLUMNS, Row
from trap_core.vetting.evidence import Evidence

if TYPE_CHECKING:
    from trap_core import Archive

#: A source is taken to be at the position within this many beams, and a candidate's source is sought further out.
_BEAMS, _CANDIDATE_BEAMS = 1.0, 6.0
_MOST_SOURCES = 5


@dataclass(frozen=True)
class Explanation:
    """What the pipeline made of a position."""

    #: The answer, as sentences. There is a list for each source at the position, the nearest first, or one for none.
    paragraphs: list[list[str]]
    #: The ``source_id`` of each of those sources.
    sources: list[int]
    #: The images that cover it, by time: ``image_id``, ``time``, ``freq``, ``stokes``, ``local_rms`` in Jy/beam, and
    #: ``outcome``, which says in words what was measured there.
    images: list[Row]
    #: Whether older images cover it too, and were left out.
    more: bool


def explain(archive: Archive, ra: float, dec: float, *, radius: float | None = None, limit: int = 100) -> Explanation:
    """Why there is, or is not, an alert at a position: which images covered it, what they show, and what decided.

    :param archive: the dataset.
    :param ra, dec: the position, in ICRS degrees.
    :param radius: a source within so many arcseconds counts as being there; by default one beam.
    :param limit: list no more than so many of the latest images.
    :raises ConfigError: for a position that is not on the sky.
    """
    images = covering(archive, ra, dec, limit=limit + 1)
    more, images = len(images) > limit, images[max(len(images) - limit, 0) :]
    beams = [image["beam_major"] for image in images if image["beam_major"]]
    beam = statistics.median(beams) if beams else 0.0
    radius = _BEAMS * beam if radius is None else radius
    sources = _sources_at(archive, ra, dec, radius, _CANDIDATE_BEAMS * beam)
    own = [("image_id", "in", [image["image_id"] for image in images])]
    points = archive._rows("lightcurves", POINT_COLUMNS, source=sources[0]["source_id"], where=own) if sources else []
    measured = {point["image_id"]: point for point in points}
    for image in images:
        if (point := measured.get(image["image_id"])) is None and image["searched"]:
            image["pixel"] = _pixel(archive, image["image_id"], ra, dec)
        image["outcome"] = _outcome(image, point, bool(sources))
    paragraphs = [list(_about_source(archive, source)) for source in sources]
    paragraphs += [
        [f"Source {source} was here until a rebuild no longer found it.", *alerts_of(archive, source)]
        for source in _retired(archive, ra, dec, radius)
    ]
    paragraphs = paragraphs or [list(_about_blank_sky(images, more))]
    return Explanation(paragraphs, [source["source_id"] for source in sources], images, more)


def _sources_at(archive: Archive, ra: float, dec: float, radius: float, reach: float) -> list[Row]:
    """Those that lie there, and those, such as a galaxy, whose change does."""

    def apart(row: Row) -> float:
        return float(sky.separation(ra, dec, row["ra"], row["dec"])) * sky.ARCSEC_PER_DEGREE

    cone = ra, dec, max(radius, reach) / sky.ARCSEC_PER_DEGREE
    rows = [
        row
        for table in ("sources", "candidates")
        for row in archive._rows(table, "source_id name designation ra dec", cone=cone)
        if apart(row) <= radius
    ]
    nearest: dict[int, Row] = {}
    for row in sorted(rows, key=apart):
        nearest.setdefault(row["source_id"], row | {"separation": apart(row)})
    return list(nearest.values())[:_MOST_SOURCES]


def _retired(archive: Archive, ra: float, dec: float, radius: float) -> list[int]:
    """Those that have raised an alert, which is not to be forgotten with its source."""
    # Here, so that a sink which only puts evidence into words does not load the archive.
    from sqlalchemy import select

    from trap_core.archive import schema
    from trap_core.archive.cone import Cone, unit_vector
    from trap_core.archive.snapshot import snapshot

    table, cone = schema.retired_sources, Cone.of((ra, dec, radius / sky.ARCSEC_PER_DEGREE))
    alerted = select(schema.alerts.c.source_id).where(schema.alerts.c.dataset_id == archive._dataset_id)
    query = select(table.c.source_id).where(
        table.c.dataset_id == archive._dataset_id,
        table.c.source_id.in_(alerted),
        cone.holds(*unit_vector(table.c.ra, table.c.decl)),
    )
    with snapshot(archive._database, archive._dataset_id) as view:
        return list(view.connection.scalars(query.order_by(table.c.source_id).limit(_MOST_SOURCES)))


def _about_source(archive: Archive, source: Row) -> Iterator[str]:
    source_id, names = source["source_id"], ", ".join(filter(None, (source["designation"], source["name"])))
    yield f"Source {source_id} ({names}) lies {display.angle(round(source['separation'], 1))} away."
    yield from alert_reasons(archive, source_id)
    for candidate in archive._rows("candidates", source=source_id):
        evidence = Evidence.of_candidate(candidate, archive)
        by = f" by the rule {evidence.rule}" if evidence.rule else ""
        yield f"It is a {candidate['kind']} candidate in Stokes {candidate['stokes']}{by}."
        yield evidence.change_in_words
        yield from (f"{'Flag' if doubt.is_flag else 'Doubt'} {doubt.name}: {doubt}" for doubt in evidence.doubts)
        yield evidence.score_in_words
    for each in archive._rows("verdicts", source=source_id, where=[("undone", "=", None)])[-1:]:
        note = f": {' '.join(each['note'].split())}" if each["note"] else "."
        yield f"The verdict of {each['author']} on {display.time(each['created'])} is {each['verdict']}{note}"


def _about_blank_sky(images: Sequence[Row], more: bool) -> Iterator[str]:
    searched = [image for image in images if image["searched"] and math.isfinite(image["threshold"])]
    among = f" of the latest {len(images)}" if more else ""
    if not images:
        yield "No alert: no image of this dataset covers the position."
    elif not searched:
        yield f"No alert: no image{among} that covers the position was searched there."
    else:
        deepest = min(searched, key=lambda image: image["threshold"])
        yield "No alert: no source was detected at the position."
        yield (
            f"The deepest search{among}, in image {deepest['image_id']}, "
            f"would have found a source of {display.flux(deepest['threshold'])}/beam."
        )
        if read := [image for image in searched if image["pixel"] is not None]:
            best = max(read, key=lambda image: image["pixel"] / image["local_rms"])
            yield (
                f"The pixel there stands highest in image {best['image_id']}, at "
                f"{display.number(best['pixel'] / best['local_rms'], 2)}σ; a detection needs "
                f"{display.number(best['threshold'] / best['local_rms'], 2)}σ."
            )
            if best["pixel"] >= best["threshold"]:
                yield "That emission was not fitted as a source here; it may be part of one further off. Try --radius."
        yield "`monitor add` measures the position in every image."


def _pixel(archive: Archive, image_id: int, ra: float, dec: float) -> float | None:
    try:
        value = float(archive.cutout(image_id, ra, dec, 1).pixels[0, 0])
    except TrapError:
        return None
    return value if math.isfinite(value) else None


def _outcome(image: Row, point: Row | None, has_source: bool) -> str:
    if point:
        how = "detected" if point["kind"] == "blind" else f"{point['kind']} fit"
        marks = f" ({point['flags'].replace('|', ', ')})" if point["flags"] else ""
        return f"{how}: {display.flux(point['peak_flux'], point['peak_flux_err'])}/beam{marks}"
    if image["status"] != "processed":
        return f"{image['status']}: {image['reason']}" if image["reason"] else str(image["status"])
    if not image["searched"]:
        return "not searched here: the pixels are blank or masked"
    pixel = "the pixels are gone" if image["pixel"] is None else f"the pixel has {display.flux(image['pixel'])}/beam"
    if image["same_data_as"]:
        return f"the same data as image {image['same_data_as']}, which count once; {pixel}"
    return f"{'not in its light curve' if has_source else 'no source'}; {pixel}"

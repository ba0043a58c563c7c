"""The candidates one at a time, for a verdict on each."""

from fastapi import APIRouter, HTTPException
from starlette.responses import Response

from trap_web.evidence.card import Card
from trap_web.pages.candidates import Chosen
from trap_web.visit import MAX_ROWS, Visiting

router = APIRouter()


@router.get("/vet")
def vet(visit: Visiting, choice: Chosen, source: int | None = None) -> Response:
    """The page keeps its queue, so that a verdict or a run does not reorder the list under the visitor's hands."""
    rows = visit.rows("candidates", "source_id verdict", where=choice.where, order=choice.sort or (), limit=MAX_ROWS)
    verdicts = {row["source_id"]: row["verdict"] for row in rows}
    if source is not None and source not in verdicts:
        if not (own := visit.rows("candidates", "verdict", source=source)):
            raise HTTPException(404, f"Source {source} is not a candidate.")
        verdicts = {source: own[0]["verdict"]} | verdicts
    if source is None:
        source = next((each for each, verdict in verdicts.items() if not verdict), next(iter(verdicts), None))
    return visit.render(
        "vet",
        queue=list(verdicts.items()),
        source=source,
        card=source and Card.of(visit.archive, source),
        choice=choice,
        is_writable=visit.request.app.state.is_writable,
    )


@router.get("/vet/{source_id}")
def card(visit: Visiting, source_id: int) -> Response:
    """A part of the page ``/vet``, from which its links therefore start."""
    visit.root = "./"
    return visit.render("vet_card", card=Card.of(visit.archive, source_id), source=source_id)

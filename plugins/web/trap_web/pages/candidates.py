"""The ranked candidates, and the order in which a source's page steps through them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends
from pydantic import FiniteFloat
from starlette.responses import Response

from trap_core.vetting import Epochs, Evidence
from trap_web.templating import Row
from trap_web.visit import PageNumber, Visit, Visiting

router = APIRouter()

_PAGE_SIZE = 20


@dataclass(frozen=True)
class Choice:
    kind: Literal["likely", "variable", "marginal"] | None = None
    flagged: Literal["yes", "no"] | None = None
    matched: Literal["yes", "no"] | None = None
    verdict: Literal["real", "artefact", "unsure", "none"] | None = None
    band: int | None = None
    min_significance: FiniteFloat | None = None
    sort: Literal["-measurement_id", "-significance", "-peak_flux", "-eta", "-v"] | None = None

    @property
    def where(self) -> list[tuple[str, str, Any]]:
        given: list[tuple[str, str, Any]] = [("kind", "=", self.kind), ("band_id", "=", self.band)]
        given += [("significance", ">=", self.min_significance)]
        known = [
            ("flags", self.flagged),
            ("match_name", self.matched),
            ("verdict", "no" if self.verdict == "none" else None),
        ]
        given += [] if self.verdict == "none" else [("verdict", "=", self.verdict)]
        return [condition for condition in given if condition[2] is not None] + [
            (name, "!=" if wanted == "yes" else "=", None) for name, wanted in known if wanted
        ]

    def link(self, visit: Visit, source_id: int, rank: int) -> str:
        return visit.url(f"sources/{source_id}", rank=rank, **asdict(self))

    def vetting(self, visit: Visit, source_id: int | None = None) -> str:
        return visit.url("vet", source=source_id, **asdict(self))

    def steps(self, visit: Visit, rank: int) -> dict[str, str]:
        """Links from the candidate of this rank to its neighbours, and back to its place in the list."""
        first = max(rank - 1, 1)
        rows = visit.rows("candidates", "source_id", where=self.where, order=self.sort or (), offset=first - 1, limit=3)
        links = {place: self.link(visit, row["source_id"], place) for place, row in enumerate(rows, first)}
        listed = visit.url("candidates", page=(rank - 1) // _PAGE_SIZE + 1, **asdict(self))
        return {"previous": links.get(rank - 1, ""), "next": links.get(rank + 1, ""), "list": f"{listed}#rank-{rank}"}


Chosen = Annotated[Choice, Depends()]


def summarised(visit: Visit, candidates: Sequence[Row]) -> list[Row]:
    """Each with its evidence and its epochs, for an entry of a list."""
    return [
        row | {"evidence": Evidence.of_candidate(row), "epochs": Epochs.of_candidate(row, visit.archive)}
        for row in candidates
    ]


@router.get("/candidates")
def candidates(visit: Visiting, choice: Chosen, page: PageNumber = 1) -> Response:
    found = visit.page("candidates", "", page, _PAGE_SIZE, choice.sort or "", where=choice.where)
    return visit.render(
        "candidates", page=found, rows=summarised(visit, found.rows), choice=choice, bands=visit.bands()
    )

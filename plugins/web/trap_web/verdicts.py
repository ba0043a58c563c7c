"""The only routes that write. ``Guard`` decides who may use them."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, ConfigDict, Field

from trap_web.api import Problem
from trap_web.visit import Visiting

router = APIRouter(prefix="/api/sources/{source_id}/verdicts", responses={"4XX": {"model": Problem}})


class Verdict(BaseModel):
    model_config = ConfigDict(extra="forbid")

    verdict: Literal["real", "artefact", "unsure"]
    note: str = ""
    author: str = Field(default="", description="By default the login name of the server's user, if it has no token.")


class Recorded(BaseModel):
    verdict_number: int
    verdict: str | None = Field(description="The source's verdict that holds now.")


@router.post("", summary="Record a verdict")
def record(visit: Visiting, source_id: int, given: Verdict) -> Recorded:
    """Record a verdict, sent as JSON with `verdict` (real, artefact or unsure) and, if wanted, `note` and `author`."""
    # With a token, the visitor need not be the user who started the server.
    author = given.author.strip() or ("a visitor" if visit.request.app.state.has_token else None)
    number = visit.archive.record_verdict(source_id, given.verdict, note=given.note, author=author)
    return Recorded(verdict_number=number, verdict=given.verdict)


@router.delete("/{number}", summary="Undo a verdict")
def undo(visit: Visiting, source_id: int, number: int) -> Recorded:
    """Take back a verdict, so that the one before it holds again. It stays on record."""
    visit.archive.undo_verdict(source_id, number)
    standing = visit.rows("verdicts", "verdict", source=source_id, where=[("undone", "=", None)])
    return Recorded(verdict_number=number, verdict=standing[-1]["verdict"] if standing else None)

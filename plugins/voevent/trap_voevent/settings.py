"""The ``[voevent]`` table."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, PositiveFloat, field_validator

from trap_core.config import SinkSettings

_IVORN = re.compile(r"ivo://[A-Za-z0-9][\w.~-]{2,}(/(?!\.\.?(/|$))[\w.~-]+)*", re.ASCII)


class VOEventSettings(SinkSettings):
    """Alerts as VOEvents. Give a broker, a folder or both."""

    host: str | None = Field(default=None, min_length=1)
    """The broker's host name or address."""
    port: int = Field(default=8098, ge=1, le=65535)
    """The port on which the broker receives from authors."""
    folder: Path | None = None
    """Write each packet there, named by its alert's id."""
    role: Literal["test", "observation", "utility", "prediction"] = "test"
    """Subscribers act on `observation`, and ignore `test`."""
    ivorn: str = "ivo://trap.invalid/alerts"
    """The author's identifier. A packet's own is this, `#`, and the alert's id."""
    contact_name: str | None = None
    """Whom subscribers may ask."""
    contact_email: str | None = None
    """Their address."""
    timeout_seconds: PositiveFloat = 15
    """How many seconds to wait for the broker."""

    @field_validator("ivorn")
    @classmethod
    def _is_an_ivorn(cls, value: str) -> str:
        if not _IVORN.fullmatch(value):
            raise ValueError("it must look like ivo://authority/stream, with no # and no / at the end")
        return value

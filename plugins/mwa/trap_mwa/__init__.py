"""The Murchison Widefield Array: its snapshots, and the mosaics of the GLEAM surveys."""

from collections.abc import Iterator

from trap_core import hookimpl
from trap_core.config import Config, Settings
from trap_core.contracts import CandidateFlags, Telescope
from trap_mwa.scintillation import Scintillation
from trap_mwa.settings import MwaSettings
from trap_mwa.telescope import Mwa


@hookimpl
def trap_settings() -> type[Settings]:
    return MwaSettings


@hookimpl
def trap_telescopes(config: Config) -> Iterator[Telescope]:
    yield Mwa(config.of(MwaSettings))


@hookimpl
def trap_candidate_flags(config: Config) -> Iterator[CandidateFlags]:
    settings = config.of(MwaSettings)
    yield Scintillation(Mwa(settings), settings.scintillation_sigma)

"""The built-in doubts about a change. Each says how much of it one cause could explain."""

from collections.abc import Iterator

from trap_core import hookimpl
from trap_core.builtin.flags.artefacts import Artefacts
from trap_core.builtin.flags.images import ImageFaults
from trap_core.config import Config
from trap_core.contracts import CandidateFlags


@hookimpl
def trap_candidate_flags(config: Config) -> Iterator[CandidateFlags]:
    yield Artefacts(config)
    yield ImageFaults(config)

"""The built-in doubts about a change. Each says how much of it one cause could explain."""

from collections.abc import Iterator, Sequence

from trap_core import hookimpl
from trap_core.builtin.flags.artefacts import artefacts
from trap_core.builtin.flags.images import faults_of_point, many_at_once
from trap_core.builtin.flags.subtracted import subtracted
from trap_core.config import Config
from trap_core.contracts import CandidateFlags, Doubt, Nominee, StepView


class BuiltInFlags(CandidateFlags):
    name = "flags"

    def __init__(self, config: Config) -> None:
        self._config = config

    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> list[list[Doubt]]:
        own = [
            [each for each in artefacts(nominee, view, self._config) if each.explains > 0]
            + faults_of_point(nominee, view)
            + subtracted(nominee, view)
            for nominee in nominees
        ]
        shared = many_at_once(nominees, own, view, self._config.flags.many_new)
        return [first + second for first, second in zip(own, shared, strict=True)]


@hookimpl
def trap_candidate_flags(config: Config) -> Iterator[CandidateFlags]:
    if config.flags.enabled:
        yield BuiltInFlags(config)

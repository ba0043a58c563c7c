"""The built-in candidate rules: new sources, and sources that vary."""

from collections.abc import Iterator

from trap_core import hookimpl
from trap_core.builtin.rules.new_sources import NewSource
from trap_core.builtin.rules.paper import PaperNewSource, PaperVariable
from trap_core.builtin.rules.variables import Variable
from trap_core.config import Config
from trap_core.contracts import CandidateRule


@hookimpl
def trap_candidate_rules(config: Config) -> Iterator[CandidateRule]:
    settings = config.transients
    yield PaperNewSource(config) if settings.noise == "image" else NewSource(config)
    yield PaperVariable(config) if settings.variables == "paper" else Variable(config)

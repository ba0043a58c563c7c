"""The contracts of candidate rules and flags."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from trap_core.contracts.alert import CandidateKind
from trap_core.contracts.view import StepView, TiedPoints
from trap_core.sky import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Nominee:
    """A source that has changed, according to one rule."""

    #: Its index in ``StepView.sources``.
    source: int
    #: ``likely`` or ``marginal`` for a new source, else ``variable``.
    kind: CandidateKind
    #: The image that shows the change, and so gives its time. The source must have a point in it.
    image_id: int
    #: The size of the change in Jy, negative for a fall.
    change: float
    #: The change over its error.
    significance: float
    #: The least significance that the rule accepts. A doubt that leaves less than this becomes a flag.
    threshold: float = 0.0
    #: The images that hold the change. By default ``image_id`` alone.
    during: tuple[int, ...] = ()
    #: The images with which they were compared.
    baseline: tuple[int, ...] = ()
    #: The RA and declination of the change in degrees, if that is not the source's own position.
    position: tuple[float, float] | None = None
    #: Further numbers, which are stored with the candidate.
    evidence: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Findings:
    """What a rule makes of a time step. Sources are indices in ``StepView.sources``."""

    #: The sources that have changed. A candidate stands until it is nominated again or lapses.
    nominees: Sequence[Nominee] = ()
    #: Sources whose episode is over, so that their next change may raise another alert.
    quiet: Sequence[int] = ()
    #: Each source and kind for which this rule withdraws its candidate.
    lapsed: Sequence[tuple[int, CandidateKind]] = ()


class CandidateRule(ABC):
    """Says which sources have changed. It keeps nothing between calls but its state for each light curve."""

    #: What the ``rule`` column of its candidates holds.
    name: str
    #: The floats that the archive keeps for it per light curve. They are zero before the first point.
    state_size: int = 0
    #: The columns of variability metrics that it reads.
    metrics: tuple[str, ...] = ()

    def update(self, state: Floats, points: TiedPoints) -> Floats:
        """The ``state``, one row per light curve, after one more of the ``points`` each. It may be changed in place."""
        return state

    @abstractmethod
    def nominate(self, view: StepView) -> Findings:
        """Judge the light curves that the step in ``view`` has touched. The states already hold its points."""


@dataclass(frozen=True)
class Doubt:
    """One cause, other than the sky, that may have made a nominee's change."""

    #: The flag that it becomes if too little of the change is left: lower-case words joined by ``_``.
    name: str
    #: The number behind it, in a unit that the flag documents.
    value: float
    #: How much of the change it could explain, in Jy. By default all of it, which is a veto.
    explains: float = math.inf
    #: The other source that is the cause, if there is one, as an index in ``StepView.sources``.
    source: int | None = None


class CandidateFlags(ABC):
    """Bounds how much of each nominee's change has some other cause."""

    #: What error messages call it.
    name: str

    @abstractmethod
    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> Sequence[Sequence[Doubt]]:
        """The doubts about each of the ``nominees``, in their order, from the step in ``view``."""

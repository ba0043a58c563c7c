"""What passes between the core and a search of a dataset's pixels that is made after its images were processed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts.alert import CandidateKind
from trap_core.contracts.candidates import Doubt
from trap_core.contracts.grid import Window
from trap_core.contracts.view import ImageContext

#: Gives an image's pixels in a window that lies within it, in Jy/beam as measured; ``None`` if they are gone.
ReadPixels = Callable[[ImageContext, Window], NDArray[np.float32] | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Find:
    """A change at a place, which need not be that of a known source. Its images are Stokes I, of one band."""

    #: ICRS degrees, with the images' corrections applied.
    ra: float
    #: ICRS degrees.
    dec: float
    #: The statistical error on each axis, in arcseconds.
    position_err: float
    #: ``likely`` or ``marginal`` for something that rose from nothing, else ``variable``.
    kind: CandidateKind
    #: The image that shows the change best, and so gives its time.
    image_id: int
    #: The size of the change in Jy, negative for a fall.
    change: float
    #: The change over its error.
    significance: float
    #: A doubt that leaves less than this many σ becomes a flag.
    threshold: float
    #: The images that hold the change.
    during: tuple[int, ...]
    #: The images with which they are to be compared.
    baseline: tuple[int, ...]
    #: Further numbers, which are stored with the candidate.
    evidence: Mapping[str, float] = field(default_factory=dict)
    #: Doubts that only the search can know. They join those of the enabled candidate flags.
    doubts: Sequence[Doubt] = ()


class JudgedFind(NamedTuple):
    """What became of a find."""

    #: Its source; ``None`` if it is part of an event at another source, or could not be measured.
    source_id: int | None
    #: The σ that is left after every doubt; NaN if it was not judged, because its event has had an alert.
    score: float
    #: The doubts that leave too little.
    flags: tuple[str, ...]
    #: Whether it has just raised an alert.
    alerted: bool

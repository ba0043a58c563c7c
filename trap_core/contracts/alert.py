"""Alerts, and the contract of their destinations."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

CandidateKind = Literal["likely", "marginal", "variable"]


@dataclass(frozen=True)
class LightCurvePoint:
    """One measurement in the light curve that an alert carries."""

    #: The start of the image, in UTC.
    time: datetime
    #: The image's centre frequency, in Hz.
    freq: float | None
    #: The integrated flux, in Jy.
    flux: float
    #: Its 1σ error, in Jy.
    flux_err: float
    #: How it was measured, as in the column ``kind`` of the exported light curves.
    kind: str


@dataclass(frozen=True)
class CrossMatch:
    """The nearest entry of one of the user's catalogues."""

    #: The name of the catalogue.
    catalogue: str
    #: The name of the entry.
    name: str
    #: Its distance from the candidate, in arcseconds.
    separation: float
    #: The probability of an unrelated entry at least this near.
    chance: float


@dataclass(frozen=True, kw_only=True)
class Alert:
    """A candidate as it stood when it first qualified, in the units of the exports."""

    #: Unique in the world, and the same each time that this alert is delivered.
    alert_id: str
    #: The id of this source's earlier alert; in a retraction, that of the alert which it takes back.
    previous_id: str | None = None
    #: The name of the dataset.
    dataset: str
    #: The time step that raised it.
    step: int
    #: The source, as in the exports.
    source_id: int
    #: The source's name in a monitoring list, if it has one.
    name: str | None = None
    #: A ``likely`` or a ``marginal`` new source, or a ``variable``.
    kind: CandidateKind
    #: In σ: of the rise for a new source, of the variability for a variable.
    significance: float
    #: The source's right ascension, in ICRS degrees.
    ra: float
    #: Its declination, in ICRS degrees.
    dec: float
    #: The error of the position, in arcseconds, with the systematic floor.
    position_err: float
    #: The start of the image that raised it.
    time: datetime
    #: When it was raised.
    created: datetime
    #: The image that raised it.
    image_id: int
    #: The telescope that made that image.
    telescope: str | None = None
    #: That image's centre frequency, in Hz.
    freq: float | None = None
    #: That image's Stokes parameter.
    stokes: str = "I"
    #: The source's peak flux in that image, in Jy/beam.
    peak_flux: float
    #: Its 1σ error, in Jy/beam.
    peak_flux_err: float
    #: V, the standard deviation of the light curve's fluxes over their mean.
    v: float | None = None
    #: η, the reduced χ² of the light curve against a constant flux.
    eta: float | None = None
    #: Each flag with the number behind it.
    flags: Mapping[str, float] = field(default_factory=dict)
    #: What the user's catalogues have at this position.
    matches: tuple[CrossMatch, ...] = ()
    #: The latest Stokes I points in every band, oldest first.
    light_curve: tuple[LightCurvePoint, ...] = ()
    #: The σ that is left of the change after every doubt.
    score: float | None = None
    #: The name of the rule that nominated it.
    rule: str | None = None
    #: The change in Jy, the images compared and the size of each doubt, as in the exported column ``evidence``.
    evidence: Mapping[str, Any] = field(default_factory=dict)
    #: The source's name by its position, such as J123456.7+123456.
    designation: str | None = None
    #: This takes back the alert ``previous_id``, whose other fields it repeats. It is not a new event.
    retraction: bool = False
    #: Why that alert is taken back.
    reason: str | None = None


class AlertSink(ABC):
    """Delivers alerts. Each sink is called from a thread of its own, after the time step is committed."""

    #: The name under which the outbox keeps its alerts, unique among sinks.
    name: str
    #: It tells a retraction from an alert. Any other sink gets none, lest it announce the false event once more.
    takes_retractions: bool = False

    def accepts(self, alert: Alert) -> bool:
        """Whether this sink wants ``alert``, which has passed the ``kinds`` and ``min_significance`` of its table."""
        return True

    def note(self, alert: Alert) -> dict[str, Any]:
        """What the outbox is to remember from the moment at which ``alert`` is raised, as values that JSON can hold."""
        return {}

    def deliver(self, alerts: Sequence[Alert], notes: Sequence[dict[str, Any]]) -> None:
        """``send``, for a sink that keeps notes on the ``alerts``, such as which recipients have them already.

        What it changes in ``notes``, one for each alert, is stored even if it then raises. A retraction comes alone,
        and its note starts as ``{"retracts": NOTE}``, with the note of its alert.
        """
        self.send(alerts)

    @abstractmethod
    def send(self, alerts: Sequence[Alert]) -> None:
        """Deliver the ``alerts`` of one time step, or raise ``DeliveryError``; all of them are then tried again."""

    def check(self) -> str:
        """Try the destination without sending anything. Say what was reached, or raise ``DeliveryError``."""
        return "nothing to try"

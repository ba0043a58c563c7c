"""The stored evidence for a candidate, in plain words."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from trap_core import display, sky

if TYPE_CHECKING:
    from trap_core import Archive
    from trap_core.contracts import Alert

#: What each flag means, and how the number behind it is told. Any other flag is shown by its name and number.
_FLAGS = {
    "near_bright": ("Errors around a much brighter source", "{} times the change"),
    "stripe": ("A stripe through this place", "at position angle {}°"),
    "sidelobes": ("Sidelobes or other ripples close by", "{} times the noise further out"),
    "negative": ("A lobe of the opposite sign beside it, as a shift would leave", "{}σ"),
    "extended": ("A shape wider than the beam", "by {}σ"),
    "blended": ("Flux from a close neighbour", "{} beams away"),
    "no_pixels": ("A resolved or blended source whose pixels could not be compared", "its steady flux is {} Jy"),
    "edge": ("The edge of the image, or blank pixels", "{} beams away"),
    "many_new": ("A fault of the whole image, in which many sources changed at once", "{} of them"),
    "leakage": ("Leakage from Stokes I", "a fraction of {}"),
    "scintillation": ("Scintillation", "a modulation index of {}"),
    "common_mode": ("A pattern in time that other places of the image share", "a correlation of {}"),
    "fit_failed": ("A fit that failed", ""),
    "beyond_primary_beam": ("A place beyond the primary beam", "{}° from the centre"),
}
_ERRORS = {"noise": "noise", "calibration_error": "calibration", "subtraction_error": "subtracting the steady flux"}


def flag_meaning(flag: str, value: float | None = None) -> str:
    """A ``flag`` in words, with the ``value`` behind it if that is given. An unknown flag is spelt out."""
    meaning, amount = _FLAGS.get(flag, (flag.replace("_", " ").capitalize(), "{}"))
    return f"{meaning} ({amount.format(display.number(value))})" if amount and value is not None else meaning


@dataclass(frozen=True)
class WeighedDoubt:
    """One cause, other than the sky, that may have made a candidate's change."""

    #: The name of its flag.
    name: str
    #: What it is, in words, with the source that it comes from.
    cause: str
    #: How much of the change it could explain, in Jy; ``None`` for a candidate from before that was kept.
    explains: float | None
    #: That as a fraction of the change, from 0 to 1.
    share: float | None
    #: Whether it left too little of the change, and so became a flag.
    is_flag: bool
    #: The ``source_id`` of the other source that it comes from, if any.
    source: int | None

    @property
    def size(self) -> str:
        """How much it could explain, in words; empty if that is not known."""
        if self.share is None:
            return ""
        if self.share >= 0.995:
            return "could explain all of the change"
        part = f"{self.share:.0%}" if self.share >= 0.01 else "under 1%"
        return f"could explain {display.flux(self.explains)}, {part} of the change"

    def __str__(self) -> str:
        return f"{self.cause}{f': {self.size}' if self.size else ''}."


@dataclass(frozen=True)
class Evidence:
    """Why a source is a candidate, and what speaks against it."""

    #: The rule that nominated it; ``None`` for a candidate from before that was kept.
    rule: str | None
    #: The size of the change in Jy, negative if the flux is lower in ``during``; ``None`` likewise.
    change: float | None
    #: The change over its error.
    significance: float
    #: The σ that is left after every doubt; ``None`` likewise.
    score: float | None
    #: The least σ that the rule accepts; 0 if it has no such limit.
    threshold: float
    #: The parts of the change's error in Jy, by what they are called in words. They add in quadrature.
    errors: Mapping[str, float]
    #: The ids of the images that hold the change.
    during: tuple[int, ...]
    #: The ids of the images with which they were compared.
    baseline: tuple[int, ...]
    #: The doubts: flags first, then the largest first.
    doubts: tuple[WeighedDoubt, ...]

    @classmethod
    def of_candidate(cls, candidate: Mapping[str, Any], archive: Archive | None = None) -> Self:
        """From a row of the table of candidates.

        :param candidate: the row, with all its columns.
        :param archive: if given, a doubt that comes from another source tells that one's flux and distance.
        """
        stored, values = (json.loads(candidate[name] or "{}") for name in ("evidence", "flag_values"))
        flags = {flag: values.get(flag) for flag in (candidate["flags"] or "").split("|") if flag}
        about = (_known(candidate[name]) for name in ("rule", "significance", "score"))
        return cls._of(*about, stored=stored, flags=flags, other=lambda source: _other(archive, source, candidate))

    @classmethod
    def of_alert(cls, alert: Alert) -> Self:
        """From an ``alert``, as the evidence stood when it was raised."""
        about = alert.rule, alert.significance, alert.score
        return cls._of(*about, stored=alert.evidence, flags=alert.flags, other="source {}".format)

    @classmethod
    def _of(cls, *about: Any, stored: Mapping[str, Any], flags: Mapping[str, Any], other: Any) -> Self:
        (rule, significance, score), change, doubts = about, stored.get("change"), []
        weighed = {flag: {"value": value} for flag, value in flags.items()} | stored.get("doubts", {})
        for name, doubt in weighed.items():
            source, explains = int(stored.get(f"{name}_source") or 0) or None, doubt.get("explains")
            cause = flag_meaning(name, doubt.get("value")) + (f", from {other(source)}" if source else "")
            share = None if explains is None or not change else min(explains / abs(change), 1)
            doubts.append(WeighedDoubt(name, cause, explains, share, name in flags, source))
        return cls(
            rule,
            change,
            # The archive holds an infinite significance as an unknown one.
            math.inf if significance is None else significance,
            score,
            stored.get("threshold", 0),
            {words: stored[name] for name, words in _ERRORS.items() if stored.get(name)},
            tuple(stored.get("during", ())),
            tuple(stored.get("baseline", ())),
            tuple(sorted(doubts, key=lambda doubt: (not doubt.is_flag, -(doubt.explains or 0)))),
        )

    @property
    def error(self) -> float | None:
        """The 1σ error of the change, in Jy."""
        return abs(self.change) / self.significance if self.change and self.significance else None

    @property
    def change_in_words(self) -> str:
        """A sentence on the size and the significance of the change, and on what its error is made of."""
        sigma = f"{display.number(self.significance)}σ"
        if not self.change:
            return f"Its change is {sigma}."
        parts = ", ".join(f"{display.flux(size)} for {words}" for words, size in self.errors.items())
        # Not "rose" or "fell", since the images that hold the change may be the earlier ones.
        size = f"{display.flux(abs(self.change), self.error)} {'higher' if self.change > 0 else 'lower'}"
        compared = f"in {_images(self.during)} than {f'in {_images(self.baseline)}' if self.baseline else 'before'}"
        return f"Its flux is {size} {compared}, which is {sigma}." + (
            f" The error allows {parts}." * (len(self.errors) > 1)
        )

    @property
    def score_in_words(self) -> str:
        """A sentence on what is left of the change after the doubts."""
        if self.score is None:
            return "It was judged before doubts had sizes; `rebuild` judges it again."
        needed = f"; {display.number(self.threshold, 2)}σ is needed." if self.threshold else "."
        if not self.doubts:
            return f"No doubt was found, so its score is {display.number(self.score)}σ{needed}"
        return f"The doubts leave a score of {display.number(self.score)}σ{needed}"


def _images(ids: Sequence[int]) -> str:
    return f"{len(ids)} images" if len(ids) > 4 else f"image{'s' * (len(ids) > 1)} {', '.join(map(str, ids))}"


def _known(value: Any) -> Any:
    """An astropy row masks what is unknown, or leaves its text empty."""
    return None if getattr(value, "mask", False) or value == "" else value


def _other(archive: Archive | None, source: int, candidate: Mapping[str, Any]) -> str:
    columns = "ra dec band_id stokes weighted_peak_flux"
    curves = archive._rows("sources", columns, source=source) if archive else []
    if not curves:
        return f"source {source}"
    curve = max(curves, key=lambda each: (each["stokes"] == "I", each["band_id"] == candidate["band_id"]))
    apart = float(sky.separation(candidate["ra"], candidate["dec"], curve["ra"], curve["dec"])) * sky.ARCSEC_PER_DEGREE
    return f"source {source}, of {display.flux(curve['weighted_peak_flux'])}/beam and {display.angle(apart)} away"

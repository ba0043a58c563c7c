"""What a run tells its user: warnings on the way, and counts at the end."""

import logging
import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from trap_core.config import Config
    from trap_core.contracts import ImageContext
    from trap_core.pipeline.providers import Providers
    from trap_core.pipeline.step import StepResult

_log = logging.getLogger(__name__)
#: Of messages about single images, so many of each kind are warnings; the archive has them all.
_SHOWN_PER_KIND = 10
_DISTINCT_NOTICES = 100


@dataclass
class RunSummary:
    """What one run did. The counts are of planes, and of this run alone unless they say otherwise."""

    #: The archive, without any password.
    database: str
    #: The name of the dataset.
    dataset: str
    #: Time steps that were written.
    steps: int = 0
    #: Planes that were measured.
    processed: int = 0
    #: Planes that a quality check rejected, or that were duplicates.
    rejected: int = 0
    #: Files, planes or frames that could not be used.
    unreadable: int = 0
    #: Planes that the dataset already held.
    skipped: int = 0
    #: In the whole dataset.
    sources: int = 0
    #: Alerts that were raised.
    alerts: int = 0
    #: Of those, the alerts of time steps that had implausibly many.
    alerts_held: int = 0
    #: For each sink whose alerts still wait in the outbox, the cause.
    undelivered: dict[str, str] = field(default_factory=dict)
    #: It was asked to stop before its input ran out.
    stopped: bool = False
    #: Files and planes that were by-products, such as noise maps and residuals.
    left_out: int = 0


class ProgressReporter:
    def __init__(self, summary: RunSummary, providers: "Providers") -> None:
        self._summary = summary
        self._providers = providers
        self._said: set[str] = set()
        self._counts: dict[str, int] = {}

    def tell(self, result: "StepResult") -> None:
        summary, config, admission = self._summary, self._providers.config, result.admission
        processed = sum(image.processed for image in admission.images)
        summary.steps += bool(admission.images)
        summary.processed += processed
        summary.rejected += len(admission.images) - processed
        summary.unreadable += len(set(admission.failures))
        summary.skipped += len(admission.skipped)
        summary.alerts += len(result.alerts)
        summary.left_out += len(admission.left_out)

        for each, reason in admission.left_out:
            self._about("left out", f"Left out {_name(each.url, each.index)}: {reason}.")
        if len({band.primary_beam_corrected for band in admission.bands} - {None}) > 1 and processed:
            self._once(
                "corrected",
                "Some images are corrected for the primary beam and some are not, so they have separate bands; "
                "if their names mislead, set image.primary_beam_corrected.",
            )
        for url, plane, reason in dict.fromkeys(admission.failures):
            self._about("unreadable", f"Cannot use {_name(url, plane)}: {reason.rstrip('.')}.")
        for image in admission.images:
            name = _name(image.plane.url, image.plane.index)
            if not image.processed:
                self._about("rejected", f"Rejected {name}: {image.rejection}.")
            elif trouble := _miscalibration(result.images[image.image_id], config):
                self._about("miscalibrated", f"In {name}, {trouble}.")
            for warning in image.plane.warnings:
                self._once(warning, f"{name}, and any like it: {warning}")
            for check, verdict in image.verdicts.items():
                if verdict.outcome == "unchecked":
                    self._once(
                        verdict.message, f"Could not check {check} in {name}, and any like it: {verdict.message}"
                    )
            if plugin := self._providers.toolkit.reader.unnamed_plugin_for(image.plane):
                self._once(
                    plugin,
                    f"These images are from {image.plane.telescope}; --plugins {plugin} adds what is known of it.",
                )
        if processed and not any(image.plane.stokes == "I" for image in admission.images):
            self._once("stokes", "A time step has no Stokes I plane; other planes are only measured at known sources.")
        if admission.late:
            time = admission.images[0].plane.time
            self._about(
                "late",
                f"Planes of {time:%Y-%m-%d %H:%M:%S} came after later ones, and form a new time step; "
                "`trap-pipeline rebuild` puts them in order.",
            )
        if len(result.alerts) > config.alerts.max_per_step:
            summary.alerts_held += len(result.alerts)
            _log.warning(
                f"A time step raised {len(result.alerts)} alerts, more than alerts.max_per_step, so they are "
                "held back; see `trap-pipeline alerts list`, and release them with `trap-pipeline alerts send --held`."
            )
        if self._providers.earlier_pixels.were_gone:
            self._once(
                "gone",
                "Some earlier images can no longer be read, so changes are judged without their pixels; "
                "set pixels.url to keep copies.",
            )

    def _once(self, key: str, message: str) -> None:
        if key not in self._said and len(self._said) < _DISTINCT_NOTICES:
            self._said.add(key)
            _log.warning(message)

    def _about(self, kind: str, message: str) -> None:
        count = self._counts[kind] = self._counts.get(kind, 0) + 1
        _log.log(logging.WARNING if count <= _SHOWN_PER_KIND else logging.DEBUG, message)
        if count == _SHOWN_PER_KIND + 1:
            command = "inspect" if kind == "left out" else "export images"
            _log.warning(f"More images are {kind}; `trap-pipeline {command}` or --verbose shows them all.")


def _name(url: str, plane: int | None) -> str:
    return f"{url} (plane {plane})" if plane else url


def _miscalibration(image: "ImageContext", config: "Config") -> str | None:
    """What to tell the user about an image that is further off than the limits."""
    measured, settings, beam = image.calibration, config.calibration, image.beam
    offset = math.hypot(measured.ra_offset, measured.decl_offset)
    troubles = []
    if abs(measured.flux_scale - 1) > settings.max_scale_error:
        remedy = (
            "corrected"
            if measured.flux_corrected
            else "allowed for; calibration.correct_flux would also correct the exports"
        )
        troubles.append(f"its flux scale is {measured.flux_scale:.2f} ({remedy})")
    if offset > settings.max_offset_beams * beam.major:
        remedy = (
            "corrected"
            if measured.position_corrected
            else "allowed for; calibration.correct_position would also correct the exports"
        )
        troubles.append(f"it is offset by {offset:.3g} arcsec ({remedy})")
    return " and ".join(troubles) or None

"""One candidate on one screen."""

import math
import statistics
from dataclasses import dataclass
from typing import Self

from trap_core import Archive
from trap_core.vetting import Epochs, Evidence, Stretch, alert_reasons
from trap_web.evidence import curve, panels
from trap_web.templating import Row, as_rows

_CLOSE_BEAMS = 18


@dataclass(frozen=True)
class Card:
    #: The source's candidates, the best first. The pictures are of that one.
    candidates: list[Row]
    evidence: list[Evidence]
    epochs: Epochs
    #: Before, at and after the change, on one scale.
    close: dict[str, panels.Panel]
    stretch: Stretch
    width: float
    difference: panels.Panel
    wide: panels.WideView
    curve: curve.Curve
    alerts: list[str]
    #: The verdicts that have not been undone, the latest first.
    verdicts: list[Row]

    @classmethod
    def of(cls, archive: Archive, source_id: int) -> Self | None:
        """``None`` if the source is no candidate."""
        if not (candidates := as_rows(archive.query("candidates", source=source_id))):
            return None
        best, evidence = candidates[0], [Evidence.of_candidate(each, archive) for each in candidates]
        epochs = Epochs.of_candidate(best, archive)
        shown = {"Before": epochs.before, "At": epochs.at, "After": epochs.after}
        points = [point for point in shown.values() if point]
        beams = (archive.image_context(point["image_id"]).beam for point in points)
        beam = max(math.sqrt(each.major * each.minor) for each in beams)
        rms = statistics.median(point["local_rms"] or point["peak_flux_err"] for point in points)
        is_signed = best["stokes"] in ("Q", "U", "V")
        stretch = Stretch(rms, max(abs(point["peak_flux"]) for point in points), symmetric=is_signed)
        place = panels.Place(archive, best["ra"], best["dec"], _CLOSE_BEAMS * beam)
        # What made a source that has faded is to be seen in the image that has it.
        lit = max(points, key=lambda point: abs(point["peak_flux"]) if is_signed else point["peak_flux"])
        causes = [doubt.source for doubt in evidence[0].doubts if doubt.source and doubt.is_flag]
        standing = archive.query("verdicts", source=source_id, where=[("undone", "=", None)], order="-verdict_number")
        return cls(
            candidates,
            evidence,
            epochs,
            {
                title: panels.epoch(place, point, stretch)
                if point
                else panels.Panel(reason=f"No image {title.lower()} it")
                for title, point in shown.items()
            },
            stretch,
            place.width,
            panels.difference(place, evidence[0], epochs),
            panels.wide_view(place, lit, beam, source_id, causes),
            curve.draw(epochs, evidence[0], with_limits=not is_signed),
            alert_reasons(archive, source_id),
            as_rows(standing),
        )

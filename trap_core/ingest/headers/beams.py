"""The restoring beam, from keywords or from the history that AIPS writes."""

import math
import re

from trap_core.contracts import Beam, SkyGrid
from trap_core.ingest.headers.values import Found, Header, number
from trap_core.sky.projection import projection_of

#: Blank channels get a zero beam, or the smallest float where a writer forbids zero.
_SMALLEST_ARCSEC = 1e-7
_LARGEST_ARCSEC = 180 * 3600.0

_NUMBER = r"\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d+)?)"
_IN_HISTORY = re.compile(rf"\s*(AIPS\s+CLEAN|CONVL|AIPS|\w+)\s+BMAJ{_NUMBER}\s*BMIN{_NUMBER}\s*BPA{_NUMBER}")


def stated_beam(header: Header, warnings: list[str]) -> Found[Beam] | None:
    for keys in (("BMAJ", "BMIN", "BPA"), ("CLEANBMJ", "CLEANBMN", "CLEANBPA")):
        major, minor, angle = (number(header, key) for key in keys)
        if major is None:
            continue
        if beam := tidy(Beam(major * 3600, (major if minor is None else minor) * 3600, angle or 0.0)):
            if minor is None:
                warnings.append(f"{keys[1]} is missing, so the beam is taken as round; or set image.beam_minor.")
            elif angle is None and minor != major:
                warnings.append(f"{keys[2]} is missing, and is taken as 0; or set image.beam_angle.")
            return Found(beam, ", ".join(keys))
    return _from_history(header)


def tidy(beam: Beam) -> Beam | None:
    """The beam with its longer axis first, or ``None`` if it is a placeholder."""
    if not all(_SMALLEST_ARCSEC < width < _LARGEST_ARCSEC for width in (beam.major, beam.minor)):
        return None
    if not math.isfinite(beam.angle):
        return None
    return beam if beam.major >= beam.minor else Beam(beam.minor, beam.major, _half_turn(beam.angle + 90))


def from_icrs_north(beam: Beam, grid: SkyGrid) -> Beam:
    """A file gives the angle from the north of its own frame."""
    projection = projection_of(grid.keywords)
    turn = projection.north_angle(*(projection.reference or grid.centre))
    return Beam(beam.major, beam.minor, _half_turn(beam.angle + turn)) if turn else beam


def history(header: Header) -> list[str]:
    lines = header.get("HISTORY") or ()
    return [str(line) for line in lines] if isinstance(lines, list | tuple) else str(lines).splitlines()


def _from_history(header: Header) -> Found[Beam] | None:
    for line in reversed(history(header)):
        if "BMAJ" in line and (match := _IN_HISTORY.match(line)):
            major, minor, angle = (float(value.replace("D", "E")) for value in match.groups()[1:])
            # AIPS's own record is in degrees, while its tasks, such as CONVL, log their inputs in arcseconds.
            in_degrees = match[1].startswith("AIPS") or ("E-" in match[2] and "/" not in line[match.end() :])
            scale = 3600.0 if in_degrees else 1.0
            if beam := tidy(Beam(major * scale, minor * scale, angle)):
                return Found(beam, f"HISTORY {' '.join(match[1].split())}")
    return None


def _half_turn(angle: float) -> float:
    return (angle + 90) % 180 - 90

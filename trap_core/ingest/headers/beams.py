"""The restoring beam, from keywords or from the history that AIPS writes."""

import math
import re
from collections.abc import Mapping
from typing import Any

from trap_core.contracts import Beam, SkyGrid
from trap_core.errors import UnreadableImage
from trap_core.ingest.headers.values import Found, Header, number
from trap_core.sky.projection import projection_of

#: Blank channels get a zero beam, or the smallest float where a writer forbids zero.
_SMALLEST_ARCSEC = 1e-7
_LARGEST_ARCSEC = 180 * 3600.0
_ARCSECONDS = {"arcsec": 1.0, "arcmin": 60.0, "deg": 3600.0, "rad": 3600 * 180 / math.pi, "mas": 1e-3}

_NUMBER = r"\s*=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d+)?)"
_IN_HISTORY = re.compile(rf"\s*(AIPS\s+CLEAN|CONVL|AIPS|\w+)\s+BMAJ{_NUMBER}\s*BMIN{_NUMBER}\s*BPA{_NUMBER}")


def stated_beam(header: Header, warnings: list[str]) -> Found[Beam] | None:
    return (
        _from_keywords(header, ("BMAJ", "BMIN", "BPA"), warnings)
        or _from_keywords(header, ("CLEANBMJ", "CLEANBMN", "CLEANBPA"), warnings)
        or _from_history(header)
    )


def numbered_beams(header: Header, channels: int, warnings: list[str]) -> dict[int, Found[Beam] | None]:
    """The beams of ``BMAJ1``, ``BMAJ2``... by channel, counted from 0. A blank channel's is ``None``."""
    numbers = [int(key[4:]) for key in header if key.startswith("BMAJ") and key[4:].isdecimal()]
    first = 0 if 0 in numbers else 1
    if numbers and max(numbers) - first >= channels:
        warnings.append(
            f"There are beams up to BMAJ{max(numbers)}, more than the channels, as in a part of a cube, "
            "so BMAJ is used; or set image.beam_major."
        )
        return {}
    return {n - first: _from_keywords(header, (f"BMAJ{n}", f"BMIN{n}", f"BPA{n}"), warnings) for n in numbers}


def beams_from_table(table: Any) -> dict[tuple[int, int], Beam]:
    """The ``beams`` for ``planes_from_header``, from CASA's ``BEAMS`` ``table`` as an astropy HDU."""
    columns = {column.name.upper(): column for column in table.columns}

    def values(name: str, default_unit: str) -> list[float]:
        if name not in columns:
            raise UnreadableImage(f"its BEAMS table has no column {name}")
        stated = (columns[name].unit or default_unit).lower()
        if stated not in _ARCSECONDS:
            raise UnreadableImage(f"its BEAMS table gives {name} in the unknown unit {stated!r}")
        scale = _ARCSECONDS[stated] / _ARCSECONDS[default_unit]
        return [float(value) * scale for value in table.data[name]]

    beams = list(map(Beam, values("BMAJ", "arcsec"), values("BMIN", "arcsec"), values("BPA", "deg")))
    channels = table.data["CHAN"].tolist() if "CHAN" in columns else range(len(beams))
    polarisations = table.data["POL"].tolist() if "POL" in columns else [0] * len(beams)
    return dict(zip(zip(channels, polarisations, strict=True), beams, strict=True))


def broadcast(beams: Mapping[tuple[int, int], Beam], channels: int, labels: int) -> dict[tuple[int, int], Beam]:
    """CASA's set of N × 1 beams holds for every polarisation, and one of 1 × N for every channel."""
    by_channel, by_label = (any(key[axis] for key in beams) for axis in (0, 1))
    return {
        (channel, label): beam
        for channel in range(channels)
        for label in range(labels)
        if (beam := beams.get((channel * by_channel, label * by_label)))
    }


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


def _from_keywords(header: Header, keys: tuple[str, str, str], warnings: list[str]) -> Found[Beam] | None:
    major, minor, angle = (number(header, key) for key in keys)
    beam = major and tidy(Beam(major * 3600, (major if minor is None else minor) * 3600, angle or 0.0))
    if not beam:
        return None
    if minor is None:
        warnings.append(f"{keys[1]} is missing, so the beam is taken as round; or set image.beam_minor.")
    elif angle is None and minor != major:
        warnings.append(f"{keys[2]} is missing, and is taken as 0; or set image.beam_angle.")
    return Found(beam, ", ".join(keys))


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

"""What an image shows: its polarisation, and whether the primary beam was divided out."""

import re

from trap_core.errors import UnreadableImage
from trap_core.ingest.headers.axes import Axis
from trap_core.ingest.headers.beams import history
from trap_core.ingest.headers.values import Found, Header, number, text

_STOKES = {
    **dict(enumerate(("I", "Q", "U", "V"), 1)),
    **{-code: name for code, name in enumerate(("RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX"), 1)},
}
_STOKES_IN_NAME = re.compile(r"-(Q|U|V|XX|YY|XY|YX|RR|LL|RL|LR)-image|^image\.([quv])\.|(?i:stokes[-_]?([QUV]))[-_.]")
_CORRECTED_NAME = re.compile(r"-f?pb\.|_pb\.fits|[-_.]pb_?corr?(ected)?([-_.]|$)|\.int\.restored", re.IGNORECASE)


def polarisations(header: Header, axis: Axis | None, name: str) -> list[Found[str]]:
    """One for each position along the Stokes axis."""
    if axis is not None and (axis.crval is not None or axis.length > 1):
        first = 1.0 if axis.crval is None else axis.crval
        return [_from_code(first + axis.offset(position), axis.origin) for position in range(axis.length)]
    if (code := number(header, "STOKES")) is not None:
        return [_from_code(code, "STOKES")]
    if (label := text(header, "STOKES").upper()) in _STOKES.values():
        return [Found(label, "STOKES")]
    if label:
        raise UnreadableImage(f"its STOKES is {label!r}, which is no Stokes parameter or correlation")
    if match := _STOKES_IN_NAME.search(name):
        return [Found(next(filter(None, match.groups())).upper(), "file name")]
    return [Found("I", "assumed")]


def is_corrected(header: Header, name: str) -> bool:
    if isinstance(stated := header.get("PBCOR"), bool):
        return stated
    return bool(_CORRECTED_NAME.search(name)) or any(line.startswith("PBCOR ") for line in history(header))


def _from_code(code: float, origin: str) -> Found[str]:
    for known, label in _STOKES.items():
        if abs(code - known) < 0.01:
            return Found(label, origin)
    raise UnreadableImage(f"its {origin} holds the code {code:g}, which is no Stokes parameter or correlation")

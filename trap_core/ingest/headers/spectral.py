"""The centre and width of each channel, in Hz, from any kind of spectral axis."""

import math
from collections.abc import Callable
from typing import NamedTuple

from trap_core.errors import UnreadableImage
from trap_core.ingest.headers.axes import Axis
from trap_core.ingest.headers.values import Found, Header, first_positive, number, text

LIGHT_SPEED = 299_792_458.0
#: No telescope images below this, so a lower value is in MHz or GHz without saying which.
LOWEST_HZ = 1e5

_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_METRES = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10}
_SPEEDS = {"": 1.0, "m/s": 1.0, "ms-1": 1.0, "m/sec": 1.0, "km/s": 1e3, "kms-1": 1e3, "km/sec": 1e3}


class _Kind(NamedTuple):
    units: dict[str, float]
    #: From the coordinate in SI units to Hz, or to a multiple of the rest frequency.
    convert: Callable[[float], float]
    needs_rest: bool = False


# Greisen et al. 2006, A&A 446, 747, table 4.
_KINDS = {
    "FREQ": _Kind(_HERTZ, lambda freq: freq),
    "WAVE": _Kind(_METRES, lambda wavelength: LIGHT_SPEED / wavelength),
    "AWAV": _Kind(_METRES, lambda wavelength: LIGHT_SPEED / wavelength),
    "LAMB": _Kind(_METRES, lambda wavelength: LIGHT_SPEED / wavelength),
    "WAVN": _Kind({"": 1.0, "m-1": 1.0, "1/m": 1.0, "cm-1": 1e2, "1/cm": 1e2}, lambda count: LIGHT_SPEED * count),
    "VRAD": _Kind(_SPEEDS, lambda speed: 1 - speed / LIGHT_SPEED, True),
    "VOPT": _Kind(_SPEEDS, lambda speed: 1 / (1 + speed / LIGHT_SPEED), True),
    "FELO": _Kind(_SPEEDS, lambda speed: 1 / (1 + speed / LIGHT_SPEED), True),
    "VELO": _Kind(_SPEEDS, lambda speed: math.sqrt((LIGHT_SPEED - speed) / (LIGHT_SPEED + speed)), True),
    "ZOPT": _Kind({"": 1.0}, lambda redshift: 1 / (1 + redshift), True),
}
_AIPS_FRAMES = ("-LSR", "-HEL", "-OBS")


class Channel(NamedTuple):
    freq: Found[float] | None
    bandwidth: Found[float] | None


def is_spectral(axis: Axis) -> bool:
    return axis.ctype[:4] in _KINDS


def channels(header: Header, axis: Axis | None, warnings: list[str]) -> list[Channel]:
    """One for each position along the axis. The axis wins over keywords, which may be stale."""
    width = first_positive(header, "BANDWID", "BANDWDTH", "BANDWIDT", "RESTBW")
    if axis is not None:
        try:
            return [Channel(freq, bandwidth or width) for freq, bandwidth in _along(header, axis)]
        except (ValueError, ArithmeticError) as error:
            cause = f"{axis.origin} gives no frequency ({error})"
            if axis.length > 1:
                raise UnreadableImage(f"its {cause}, so its channels cannot be told apart") from error
            warnings.append(f"The {cause}; supply it as image.freq.")
            if axis.crval:
                return [Channel(None, None)]
    freq = first_positive(header, "FREQ", "RESTFRQ", "RESTFREQ")
    if freq and freq.value < LOWEST_HZ:
        warnings.append(f"{freq.origin} is {freq.value:g}, too low to be in Hz; supply it as image.freq.")
        return [Channel(None, None)]
    return [Channel(freq, width)]


def cell_scale(header: Header, axis: Axis | None, channel: Channel) -> float | None:
    """Under Miriad's ``CELLSCAL = '1/F'``, a channel's cell over that at the reference frequency."""
    if text(header, "CELLSCAL").upper() != "1/F" or not (axis and axis.crval is not None and channel.freq):
        return None
    return _conversion(header, axis)(axis.crval) / channel.freq.value if channel.freq.origin == axis.origin else None


def _along(header: Header, axis: Axis) -> list[Channel]:
    if axis.crval is None:
        raise ValueError(f"CRVAL{axis.number} is missing")
    if axis.ctype[4:] in ("-TAB", "-LOG"):
        raise ValueError("it is not linear")
    if axis.length > 1 and not axis.step:
        raise ValueError(f"CDELT{axis.number} is missing or zero")
    to_hertz = _conversion(header, axis)
    # These axes are labelled in velocity or wavelength, but evenly spaced in frequency.
    even = axis.ctype.startswith(("FREQ", "FELO")) or axis.ctype[4:7] == "-F2"
    result = []
    for position in range(axis.length):
        value = axis.crval if even else axis.crval + axis.offset(position)
        slope = _slope(to_hertz, value, axis)
        freq = to_hertz(value) + (slope * axis.offset(position) if even else 0.0)
        if not LOWEST_HZ <= freq < math.inf:
            raise ValueError(f"{freq:g} Hz is no radio frequency; is CUNIT{axis.number} right?")
        width = abs(slope * (axis.step or 0.0))
        # A step of 1 is what writers put when they know no width.
        known = 0 < width < math.inf and (axis.length > 1 or axis.step != 1 or width > 1e3)
        result.append(Channel(Found(freq, axis.origin), Found(width, axis.origin) if known else None))
    return result


def _slope(to_hertz: Callable[[float], float], value: float, axis: Axis) -> float:
    if axis.ctype.startswith("FREQ"):
        return to_hertz(1.0)
    step = (axis.step or 1.0) * 1e-3
    return (to_hertz(value + step) - to_hertz(value - step)) / (2 * step)


def _conversion(header: Header, axis: Axis) -> Callable[[float], float]:
    name = axis.ctype[:4]
    if name == "VELO" and axis.ctype[4:] in _AIPS_FRAMES:
        name = "VRAD" if (number(header, "VELREF") or 0) > 256 else "VOPT"
    kind = _KINDS[name]
    unit = axis.unit.lower().replace(" ", "")
    if unit not in kind.units:
        raise ValueError(f"its unit {axis.unit!r} is unknown")
    rest = _rest_frequency(header) if kind.needs_rest else 1.0
    return lambda value: rest * kind.convert(value * kind.units[unit])


def _rest_frequency(header: Header) -> float:
    if freq := first_positive(header, "RESTFRQ", "RESTFREQ"):
        return freq.value
    if wavelength := first_positive(header, "RESTWAV"):
        return LIGHT_SPEED / wavelength.value
    raise ValueError("RESTFRQ is missing")

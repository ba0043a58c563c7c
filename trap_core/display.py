"""Values as astronomers read them. Each function that gives text gives a dash for ``None``."""

import math

__all__ = ["angle", "declination", "flux", "flux_unit", "frequency", "number", "right_ascension", "time"]

_UNKNOWN = "–"


def number(value: float | None, digits: int = 3) -> str:
    """A ``value`` to so many significant ``digits``, with a true minus sign."""
    if value is None:
        return _UNKNOWN
    if 10**digits - 0.5 <= abs(value) < 1e7:
        text = f"{value:,.0f}"
    else:
        # A measured value keeps its trailing zeros; a round one, such as a limit, has none to keep.
        text = f"{value:.{digits}g}"
        text = text if math.isclose(float(text), value) else f"{value:#.{digits}g}".rstrip(".")
    return text.replace("-", "−")


def flux_unit(largest: float) -> tuple[float, str]:
    """The factor and the unit that make fluxes up to the ``largest``, in Jy, easy to read."""
    return (1.0, "Jy") if not 0 < largest < 1 else (1e3, "mJy") if largest >= 1e-4 else (1e6, "µJy")


def flux(value: float | None, error: float | None = None) -> str:
    """A ``value`` in Jy with its unit; with an ``error`` in Jy, to the second digit of that error."""
    if value is None:
        return _UNKNOWN
    scale, unit = flux_unit(max(abs(value), error or 0))
    if not error:
        return f"{number(value * scale)} {unit}"
    places = min(max(1 - math.floor(math.log10(float(f"{error * scale:.2g}"))), 0), 6)
    return f"{value * scale:.{places}f} ± {error * scale:.{places}f} {unit}".replace("-", "−")


def frequency(hertz: float | None) -> str:
    """A frequency in ``hertz`` as MHz or GHz."""
    if hertz is None:
        return _UNKNOWN
    return f"{hertz / 1e9:.4g} GHz" if hertz >= 1e9 else f"{hertz / 1e6:.4g} MHz"


def time(iso: str | None) -> str:
    """A time of the exports, which is ``iso`` 8601 text, to the second."""
    return iso[:19].replace("T", " ") if iso else _UNKNOWN


def angle(arcsec: float | None) -> str:
    """An angle in ``arcsec`` as arcseconds, arcminutes or degrees."""
    if arcsec is None:
        return _UNKNOWN
    size, sign = (3600, "°") if arcsec >= 3600 else (60, "′") if arcsec >= 120 else (1, "″")
    return number(arcsec / size) + sign


def right_ascension(degrees: float) -> str:
    """An RA in ``degrees`` as hh:mm:ss.ss. It is rounded before it is split, so there is never a 60th second."""
    minutes, hundredths = divmod(round(degrees * 24_000) % 8_640_000, 6000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{hundredths / 100:05.2f}"


def declination(degrees: float) -> str:
    """A declination in ``degrees`` as +dd:mm:ss.s."""
    minutes, tenths = divmod(round(abs(degrees) * 36_000), 600)
    return f"{'-' if degrees < 0 else '+'}{minutes // 60:02d}:{minutes % 60:02d}:{tenths / 10:04.1f}"

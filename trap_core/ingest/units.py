"""The unit of the pixels."""

import re

from trap_core.errors import UnreadableImage

_FLUX = r"(?P<prefix>|m|milli|u|µ|μ|micro|n|k)(?:jy|janskys?)"
_BEAM = r"(?:beam|bm|b|psf|cleanbeam)"
_SPELLINGS = [
    re.compile(pattern) for pattern in (rf"{_FLUX}(?:/|per){_BEAM}", rf"{_FLUX}{_BEAM}-1", rf"{_BEAM}-1{_FLUX}", _FLUX)
]
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "n": 1e-9, "k": 1e3} | dict.fromkeys(("u", "µ", "μ", "micro"), 1e-6)


def jansky_per_beam(unit: str | None) -> float:
    """What one pixel unit is in Jy/beam. Raises ``UnreadableImage`` for a unit that is not a flux per beam."""
    if not unit:
        return 1.0
    for spelling in _SPELLINGS:
        # In capitals MJY is milli, as AIPS writes it; spelt MJy it is mega, and no unit of a radio image.
        if (match := spelling.fullmatch(_bare(unit))) and "MJy" not in unit:
            return _PREFIXES[match["prefix"]]
    raise UnreadableImage(f"its pixels are in {unit}, not Jy/beam; use the restored image, or convert it")


def is_flux_per_beam(unit: str | None) -> bool:
    try:
        return jansky_per_beam(unit) > 0
    except UnreadableImage:
        return False


def unit_warning(unit: str | None) -> str | None:
    if not unit:
        return "The pixels have no unit, and are taken to be in Jy/beam."
    if _SPELLINGS[-1].fullmatch(_bare(unit)):
        return f"The unit {unit} is taken to mean {unit}/beam."
    return None


def _bare(unit: str) -> str:
    return re.sub(r"[\s.*^(){}\[\]_]", "", unit.lower())

"""Values as astronomers read them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from trap_core.display import angle, declination, flux, flux_unit, frequency, number, right_ascension, time
from trap_core.vetting import flag_meaning, upper_limit

__all__ = ["flux", "flux_unit", "frequency"]

UNKNOWN = "–"
#: Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BAND_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def count(value: int | None) -> str:
    return UNKNOWN if value is None else f"{value:,}"


def band(row: Mapping[str, Any]) -> str:
    centre = frequency(row["freq"]) if row["freq"] else f"band {row['band_id']}"
    return f"{row['name']} ({centre})" if row["name"] else centre


def position(row: Mapping[str, Any]) -> str:
    return UNKNOWN if row["ra"] is None else f"{right_ascension(row['ra'])} {declination(row['dec'])}"


def peak_or_limit(point: Mapping[str, Any]) -> str:
    limit = upper_limit(point["kind"], point["peak_flux"], point["peak_flux_err"] or 0)
    return flux(point["peak_flux"]) if limit is None else f"< {flux(limit)}"


def words(flags: str | None) -> list[str]:
    return flags.split("|") if flags else []


def file_name(url: str) -> str:
    return url.rstrip("/").rpartition("/")[2]


def settings(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each setting under its dotted name. A list, such as that of the images, may be of any length, and is cut."""
    for name, value in config.items():
        if isinstance(value, Mapping):
            yield from settings(value, f"{prefix}{name}.")
        elif isinstance(value, list) and len(value) > 20:
            yield prefix + name, [*value[:20], f"and {len(value) - 20} more"]
        elif value is not None:
            yield prefix + name, value


FILTERS: dict[str, Callable[..., Any]] = {
    each.__name__: each for each in (number, flux, frequency, time, angle, position, words, flag_meaning, file_name)
} | {"thousands": count, "peak_or_limit": peak_or_limit}

"""The header values that the user supplies, under ``[image]`` and ``[[image.match]]``."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import PurePath
from typing import Any

from trap_core.config.images import HeaderValues, ImageSettings
from trap_core.contracts import Beam, Plane
from trap_core.ingest.headers.beams import tidy
from trap_core.ingest.headers.values import Found

_BEAM_KEYS = ("beam_major", "beam_minor", "beam_angle")
_KEYS = tuple(HeaderValues.model_fields)


def supplied_for(url: str, settings: ImageSettings) -> dict[str, Found[Any]]:
    """The values for one file, by setting. Later tables win."""
    tables: list[tuple[HeaderValues, str]] = [(settings, "[image]")]
    tables += [(match, f"[[image.match]] {match.glob}") for match in settings.match if matches(url, match.glob)]
    return {
        key: Found(value, origin)
        for table, origin in tables
        for key in _KEYS
        if (value := getattr(table, key)) is not None
    }


def with_supplied(plane: Plane, supplied: dict[str, Found[Any]]) -> Plane:
    for key, (value, origin) in supplied.items():
        if key not in _BEAM_KEYS:
            plane = plane.with_values(origin, **{key: value})
    if "time" in supplied:
        plane = replace(plane, time_is_coarse=True)
    return _with_beam(plane, {key: supplied[key] for key in _BEAM_KEYS if key in supplied})


def matches(url: str, glob: str) -> bool:
    """Whether a glob takes a file: by name if it has no folder, else by path. A folder takes all that is in it."""
    path, pattern = PurePath(url).parts, PurePath(glob).parts
    return _match(path[-1:] if len(pattern) == 1 else path, pattern) if pattern else False


def _match(path: Sequence[str], pattern: Sequence[str]) -> bool:
    if not pattern or not path:
        return not pattern
    if pattern[0] == "**":
        return any(_match(path[start:], pattern[1:]) for start in range(len(path)))
    # Equal names match too, since a real folder may have brackets in its name.
    return (path[0] == pattern[0] or fnmatchcase(path[0], pattern[0])) and _match(path[1:], pattern[1:])


def _with_beam(plane: Plane, supplied: dict[str, Found[Any]]) -> Plane:
    values = {key.removeprefix("beam_"): found.value for key, found in supplied.items()}
    origins = [found.origin for found in supplied.values()]
    if values and plane.beam:
        beam = replace(plane.beam, **values)
        origins += [plane.origins.get("beam", "the file")] * (len(values) < len(_BEAM_KEYS))
    elif "major" in values:
        beam = Beam(**{"minor": values["major"], **values})
    else:
        return plane
    return plane.with_values(" and ".join(dict.fromkeys(origins)), beam=tidy(beam))

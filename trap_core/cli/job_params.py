"""Turn the older pipeline's ``job_params.cfg`` into a ``trap.toml``."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from trap_core.cli.ini import Entry, read_ini
from trap_core.errors import ConfigError, suggestion
from trap_core.registry.discovery import discover


def _number(value: Any, least: float = 0, most: float = 1e300) -> float:
    if isinstance(value, str) and re.fullmatch(r"[0-9]{1,15}(\.[0-9]*)?", value):
        value = float(value) if "." in value else int(value)
    if type(value) not in (int, float) or not least <= value <= most:
        raise ValueError(f"a number of at least {least:g}" + (f" and at most {most:g}" if most < 1e300 else ""))
    return value  # type: ignore[no-any-return]


def _positive(value: Any) -> float:
    if not _number(value):
        raise ValueError("a number above 0")
    return _number(value)


def _whole(least: int, most: float = 1e300) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        if _number(value, least, most) % 1:
            raise ValueError("a whole number")
        return int(value)

    return convert


def _shape(value: Any) -> str:
    word = str(value).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("True or False")
    return "beam" if word in ("true", "yes", "on", "1") else "free"


def _words(value: Any) -> list[str]:
    return [str(word).strip() for word in (value if isinstance(value, list | tuple) else str(value).split(","))]


def _ports(value: Any) -> list[int]:
    if not all(re.fullmatch(r"[0-9]{1,5}", word) for word in _words(value)):
        raise ValueError("port numbers with commas between them")
    return [int(word) for word in _words(value)]


class _Rule(NamedTuple):
    setting: str
    convert: Callable[[Any], Any]
    note: str = ""


_GRID = _Rule("sourcefinder.grid_pixels", _whole(4), "cells are square; without this, their size follows the beam")
_SYSTEMATIC = _Rule("association.systematic_arcsec", _number, "one floor for both directions, added once per pair")
_RULES = {
    "quality.rms_est_history": _Rule("quality.history", _whole(1, 10_000)),
    "quality.rms_est_min": _Rule("quality.rms_min", _number),
    "quality.rms_est_max": _Rule("quality.rms_max", _positive),
    "quality.oversampled_x": _Rule("quality.max_beam_pixels", lambda value: _number(value, 2)),
    "quality.elliptical_x": _Rule("quality.max_beam_ratio", lambda value: _number(value, 1), "for every telescope"),
    "quality_lofar.low_bound": _Rule("lofar.min_noise_ratio", _number),
    "quality_lofar.high_bound": _Rule("lofar.max_noise_ratio", _positive),
    "quality_lofar.oversampled_x": _Rule("lofar.max_beam_pixels", lambda value: _number(value, 2)),
    "quality_lofar.elliptical_x": _Rule("lofar.max_beam_ratio", lambda value: _number(value, 1)),
    "quality_lofar.min_separation": _Rule("lofar.min_separation", lambda value: _number(value, 0, 180)),
    "source_extraction.detection_threshold": _Rule("sourcefinder.detection_sigma", _positive),
    "source_extraction.analysis_threshold": _Rule("sourcefinder.analysis_sigma", _positive),
    "source_extraction.back_size_x": _GRID,
    "source_extraction.back_size_y": _GRID,
    "source_extraction.margin": _Rule("sourcefinder.margin_pixels", _whole(0)),
    "source_extraction.deblend_nthresh": _Rule("sourcefinder.deblend_levels", _whole(0), "0 never splits an island"),
    "source_extraction.extraction_radius_pix": _Rule(
        "sourcefinder.radius_pixels", lambda value: _number(value or 0) or None, "nothing further out is searched"
    ),
    "source_extraction.force_beam": _Rule("sourcefinder.shape", _shape),
    "source_extraction.ew_sys_err": _SYSTEMATIC,
    "source_extraction.ns_sys_err": _SYSTEMATIC,
    "source_extraction.expiration": _Rule("association.expire_after", _whole(1), "only for sources detected once"),
    "association.deruiter_radius": _Rule("association.de_ruiter_radius", _positive),
    "association.beamwidths_limit": _Rule("association.beam_limit", _positive),
    "transient_search.new_source_sigma_margin": _Rule("transients.margin", _number),
    "pipeline.hosts": _Rule("aartfaac.hosts", _words),
    "pipeline.ports": _Rule("aartfaac.ports", _ports),
}
_NO_COUNTERPART = {
    "persistence.description": "a dataset has only a name; set it with dataset or --dataset",
    "persistence.dataset_id": "a run adds to the dataset of its name; the older database is not read",
    "persistence.rms_est_sigma": "an image's rms is always clipped at 4 sigma",
    "persistence.rms_est_fraction": "an image's rms is always that of its central quarter",
    "persistence.bandwidth_max": "bands are made from the images, or stated as [[bands]]",
    "quality.rms_rej_sigma": "see quality.max_rms_rise, a ratio to the median rms of recent images",
    "source_extraction.box_in_beampix": "a forced fit takes its pixels from the beam",
    "pipeline.mode": "a run that is given no files reads the streams that are set",
}
#: Tables that belong to plugins, which may not be installed.
_PLUGIN_TABLES = ("lofar", "aartfaac")

_Tables = dict[str, dict[str, tuple[Any, str]]]


def import_job_params(path: Path) -> str:
    """The text of a ``trap.toml``. Comments at its end list what has no counterpart. Raises ``ConfigError``."""
    entries = read_ini(path)
    if not entries.keys() & {*_RULES, *_NO_COUNTERPART}:
        raise ConfigError(f"{path} has none of the settings of a job_params.cfg; name that file of the job.")
    mode = entries.get("pipeline.mode", Entry("batch", "", 0))
    if str(mode.value).lower() not in ("batch", "stream"):
        raise ConfigError(
            f"{path}, line {mode.line}: pipeline.mode is {mode.text[:60]!r}, and must be batch or stream."
        )
    streaming = str(mode.value).lower() == "stream"
    tables: _Tables = defaultdict(dict)
    left = []
    for key, entry in entries.items():
        if key in _RULES and (streaming or not key.startswith("pipeline.")):
            _convert(key, entry, tables, path)
        else:
            reason = "used only in stream mode" if key in _RULES else _NO_COUNTERPART.get(key)
            reason = reason or f"unknown.{suggestion(key, _RULES)}"
            left.append(_comment(f"{key} = {entry.text}: {reason}"))
    lines = ["# Imported from job_params.cfg. Settings that it lacks have TraP's defaults.", *_render(tables)]
    return "\n".join([*lines, *(["", "# Not imported:", *left] if left else []), ""])


def _convert(key: str, entry: Entry, tables: _Tables, path: Path) -> None:
    rule = _RULES[key]
    try:
        value = rule.convert(entry.value)
    except ValueError as error:
        raise ConfigError(f"{path}, line {entry.line}: {key} is {entry.text[:60]!r}, and must be {error}.") from None
    table, _, name = rule.setting.partition(".")
    source = key.partition(".")[2]
    if name in tables[table]:
        other, note = tables[table][name]
        # A square cell of the same area; and the larger floor, so that no source splits.
        value = round(math.sqrt(value) * math.sqrt(other)) if rule is _GRID else max(value, other)
        tables[table][name] = (value, f"{source} and {note}")
    elif value is not None:
        tables[table][name] = (value, f"{source}: {rule.note}" if rule.note else source)


def _render(tables: _Tables) -> list[str]:
    installed = {plugin.name for plugin in discover()}
    plugins = [table for table in _PLUGIN_TABLES if table in tables and table in installed]
    lines = [f"plugins = {json.dumps(plugins)}"] if plugins else []
    for table, values in sorted(tables.items()):
        block = [f"[{table}]"]
        block += [f"{name} = {json.dumps(value)}  # {note}" for name, (value, note) in sorted(values.items())]
        if table in _PLUGIN_TABLES and table not in installed:
            advice = f'To use these, install the plugin {table}, add "{table}" to plugins, and uncomment them.'
            block = [_comment(line) for line in (advice, *block)]
        lines += ["", *block] if values else []
    return lines


def _comment(text: str) -> str:
    """TOML allows no control character, even in a comment."""
    return "# " + "".join(character if character.isprintable() else " " for character in text)

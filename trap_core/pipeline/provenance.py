"""Record how a run was set up, and refuse to mix results from different set-ups in one dataset."""

import json
import logging
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from trap_core.archive.schema import runs, steps
from trap_core.archive.upkeep.relocation import follow_archive
from trap_core.archive.writer import Writer
from trap_core.config import MAY_CHANGE
from trap_core.config.layers import has_mark
from trap_core.errors import ConfigError
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.writing.replay import replay_curves
from trap_core.registry.memory import Memory
from trap_core.registry.plugins import Registry

_log = logging.getLogger(__name__)
_RESULT_HOOKS = {"trap_quality_checks", "trap_source_finders", "trap_associators", "trap_telescopes"}
_RESULT_HOOKS |= {"trap_calibrators", "trap_candidate_rules", "trap_candidate_flags"}
_METRIC_HOOK = "trap_variability_metrics"


def begin_run(writer: Writer, providers: Providers, allow_changes: bool) -> int:
    """Store the run's provenance, and give its id."""
    registry, current = providers.registry, fingerprint(providers)
    report_what_is_gone(registry)
    last = writer.fetch(writer.select(runs).order_by(runs.c.run_id.desc()).limit(1))
    has_results = writer.highest(steps.c.step) > 0
    if not allow_changes:
        require_same_settings(writer, providers)
    follow_archive(writer)
    run_id = record_run(writer, providers)
    with writer.transaction():
        if has_results and _metric_set_up(last[0].metric_layout, json.loads(last[0].fingerprint)) != _metric_set_up(
            providers.layout.description, current
        ):
            replay_curves(writer, providers.layout)
    # The first release had no calibrators.
    if has_results and "calibrator" not in json.loads(last[0].fingerprint):
        _log.warning(
            f"The dataset {writer.name!r} was made by an older release. Its results stay, and further images are "
            "judged by the new rules; `trap-pipeline rebuild` judges all of it by them, and repeats no alert."
        )
    return run_id


def require_same_settings(writer: Writer, providers: Providers) -> None:
    last = writer.fetch(writer.select(runs).order_by(runs.c.run_id.desc()).limit(1))
    if writer.highest(steps.c.step) and (changes := _changes(last[0], fingerprint(providers), providers.registry)):
        raise ConfigError(
            f"The dataset {writer.name!r} was made with other settings: {'; '.join(changes)}. "
            "Apply them to all of it with `trap-pipeline rebuild` and the same settings, start another dataset with "
            "--dataset, or run with --allow-changes to use them from now on."
        )


def record_run(writer: Writer, providers: Providers) -> int:
    """Add the run's row to the batch, and give its id."""
    registry, run_id = providers.registry, writer.highest(runs.c.run_id) + 1
    writer.batch.insert(
        runs,
        run_id=run_id,
        started=datetime.now(UTC),
        config=json.dumps(registry.resolved()),
        versions=json.dumps(versions(registry)),
        fingerprint=json.dumps(fingerprint(providers)),
        metric_layout=providers.layout.description,
    )
    return run_id


def versions(registry: Registry) -> dict[str, str]:
    plugins = {plugin.distribution: plugin.version for plugin in registry.loaded.values()}
    return (
        plugins
        | {name: version(name) for name in ("numpy", "astropy", "numba")}
        | {"python": platform.python_version()}
    )


def fingerprint(providers: Providers) -> dict[str, Any]:
    """Every setting and plugin that changes results, by dotted name; and apart from those, the metrics' settings."""
    registry = providers.registry
    found = flatten(registry.config, "")
    found |= {"source_finder": providers.toolkit.finder.name, "associator": providers.associator.name}
    found["calibrator"] = providers.calibrator.name
    found["plugins"] = sorted(name for name in registry.enabled if _RESULT_HOOKS & set(registry.hooks_of(name)))
    found["left out"] = registry.left_out()
    found["metric settings"] = {}
    for name, table in registry.tables.items():
        if name in found["plugins"]:
            found |= flatten(table, f"{name}.")
        if name in registry.enabled and _METRIC_HOOK in registry.hooks_of(name):
            found["metric settings"] |= flatten(table, f"{name}.")
    return found


def _metric_set_up(layout: str, found: dict[str, Any]) -> object:
    return layout, found["metric settings"]


def flatten(model: BaseModel, prefix: str) -> dict[str, Any]:
    values = model.model_dump(mode="json")
    found: dict[str, Any] = {}
    for name, info in type(model).model_fields.items():
        if has_mark(info, MAY_CHANGE):
            continue
        value = getattr(model, name)
        found |= flatten(value, f"{prefix}{name}.") if isinstance(value, BaseModel) else {prefix + name: values[name]}
    return found


def report_what_is_gone(registry: Registry) -> None:
    for name, error in registry.failures.items():
        raise ConfigError(f"{error} The dataset remembers the plugin {name!r}; --without {name} leaves it out.")
    memory = registry.memory
    files = [path for path in memory.settings.get("crossmatch", {}).get("catalogues", ()) if not Path(path).exists()]
    plugins = sorted(memory.plugins.difference(plugin.name for plugin in registry.installed))
    for what in [*(f"catalogue {path}" for path in files), *(f"plugin {name}" for name in plugins)]:
        _log.warning(f"The dataset was last run with the {what}, which is gone; put it back and name it to use it.")


def _changes(last_run: Any, new: dict[str, Any], registry: Registry) -> list[str]:
    """A key that only one side has, or a built-in plugin that nobody left out, came with a release or a plugin."""
    old, before = json.loads(last_run.fingerprint), Memory.of_run(last_run)
    had = before.plugins | ({plugin.name for plugin in registry.installed if plugin.builtin} - before.without)
    changes = [f"the plugin {name} is new" for name in new["plugins"] if name not in had]
    changes += [f"the plugin {name} is missing" for name in old["plugins"] if name not in new["plugins"]]
    return changes + [
        f"{key} was {_shown(old[key])} and is {_shown(new[key])}"
        for key in new
        if key in old and key not in ("plugins", "left out", "metric settings") and old[key] != new[key]
    ]


def _shown(value: Any) -> str:
    return "unset" if value is None else json.dumps(value)

"""What a worker must have to give the pipeline's own results: the same plugins, versions and settings."""

import json
from functools import lru_cache
from typing import Any

from trap_core.config.layers import Layer
from trap_core.errors import TrapError
from trap_core.execution.tasks import Toolkit
from trap_core.registry.discovery import discover
from trap_core.registry.plugins import Registry

_WORKER_HOOKS = {"trap_accessors", "trap_quality_checks", "trap_source_finders", "trap_telescopes"}
#: No worker reads these, and some hold passwords.
_WRITER_KEYS = {
    *("images", "plugins", "dataset", "monitor", "calibrator", "associator", "executor", "workers"),
    *("database", "pixels", "crossmatch", "alerts", "watch"),
}


def describe(registry: Registry, accessor: str | None = None) -> str:
    """The worker spec of a run, as JSON. Of the formats that were loaded on demand, only this accessor's counts."""
    needed = [name for name in registry.enabled if _WORKER_HOOKS & set(registry.hooks_of(name))]
    formats = registry.providers_by_plugin("trap_accessors")
    needed += [plugin.name for plugin, each in formats if each.name == accessor and plugin.name not in needed]
    for name in needed:
        if name in registry.enabled:
            needed += [
                other for other in registry._provide(registry.enabled[name], "trap_requires") if other not in needed
            ]
    settings = registry.config.model_dump(mode="json", exclude=_WRITER_KEYS, exclude_unset=True)
    settings |= {name: _table(registry, name) for name in needed if name in registry.tables}
    settings["plugins"] = [name for name in needed if name in registry.enabled and not registry.enabled[name].builtin]
    plugins = {name: [registry.loaded[name].distribution, registry.loaded[name].version] for name in needed}
    return json.dumps({"plugins": plugins, "settings": settings})


@lru_cache(maxsize=8)
def toolkit_for(description: str) -> Toolkit:
    """The toolkit so described. Raises ``TrapError``, with a phrase about the worker, if it cannot be had here."""
    wanted = json.loads(description)
    installed = [plugin for plugin in discover() if plugin.name in wanted["plugins"]]
    versions = {(plugin.name, plugin.distribution): plugin.version for plugin in installed}
    for name, (distribution, version) in wanted["plugins"].items():
        if (own := versions.get((name, distribution))) != version:
            has = f"has {distribution} {own}" if own else f"lacks the plugin {name!r}"
            raise TrapError(f"{has}, and this run uses {distribution} {version}; install the same on every worker")
    try:
        registry = Registry([Layer(wanted["settings"])], installed=installed)
        for name in wanted["plugins"]:
            registry.demand(name)
        return Toolkit(registry)
    except TrapError as error:
        raise TrapError(f"cannot use this run's plugins and settings: {str(error).rstrip('.')}") from error


def _table(registry: Registry, plugin: str) -> dict[str, Any]:
    """Secrets are masked. For one that comes from the environment, the worker reads its own."""
    table = registry.tables[plugin].model_dump(mode="json", by_alias=True, exclude_unset=True)
    given = {key: value for layer in registry._layers for key, value in layer.values.get(plugin, {}).items()}
    return table | {key: value for key, value in given.items() if isinstance(value, dict) and set(value) == {"env"}}

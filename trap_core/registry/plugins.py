"""Enabling plugins, validating their settings and collecting their providers."""

import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pluggy

from trap_core import hookspecs
from trap_core.config import Config, Settings, SinkSettings
from trap_core.config.layers import DEFAULT_FILE, Layer, validate
from trap_core.config.types import with_sink_filters
from trap_core.errors import ConfigError, PluginError, TrapError, one_line, suggestion
from trap_core.registry.discovery import Installed, discover
from trap_core.registry.memory import PER_RUN_HOOKS, Memory

#: The hooks whose providers are used from a plugin that was loaded on demand, without being named.
CAPABILITY_HOOKS = frozenset(
    {"trap_accessors", "trap_database_dialects", "trap_pixel_stores", "trap_executors", "trap_commands"}
)


class Registry:
    """The plugins of one run, with its resolved config.

    ``memory`` lies beneath the layers. A registry that is ``locating`` serves only to find the archive that holds
    the memory, so it reads no other settings: they may not be valid without it.
    """

    def __init__(
        self,
        layers: list[Layer],
        *,
        without: Iterable[str] = (),
        installed: Sequence[Installed] | None = None,
        memory: Memory | None = None,
        locating: bool = False,
    ) -> None:
        self.installed = tuple(discover() if installed is None else installed)
        #: Built in, named by the user, remembered by the dataset, or required by one that is.
        self.enabled: dict[str, Installed] = {}
        #: Of those, the ones that would be enabled without the dataset's memory.
        self.asked_for: set[str] = set()
        #: The enabled ones, and those loaded on demand.
        self.loaded: dict[str, Installed] = {}
        #: The model of each loaded plugin that has settings.
        self.models: dict[str, type[Settings]] = {}
        #: Why each remembered plugin that is installed could not be enabled. That stops a run, but not a reader.
        self.failures: dict[str, TrapError] = {}
        self.memory = memory or Memory()
        self._layers = layers
        self._locating = locating
        self._manager = pluggy.PluginManager("trap")
        self._manager.add_hookspecs(hookspecs)
        self._provided: dict[tuple[str, str], list[Any]] = {}
        self._lock = threading.RLock()
        self._without = {self._find(name).name for name in without}

        self._reject_unknown_keys()
        named = [name for layer in layers for name in validate(_Names, [layer]).plugins]
        named = [name for name in dict.fromkeys(named) if name not in self._without]
        if locating:
            layers = [layer.only("database", "dataset") for layer in layers]
        builtin = [plugin.name for plugin in self.installed if plugin.builtin]
        remembered = self.memory.plugins.intersection(plugin.name for plugin in self.installed)
        recalled = [name for name in sorted(remembered - {*builtin, *named, *self._without}) if self._is_lasting(name)]
        self.config = validate(Config, [self.memory.core_layer(), *layers, Layer({"plugins": [*recalled, *named]})])
        for name in [*(name for name in builtin if name not in self.memory.without), *sorted([*named, *recalled])]:
            try:
                if name not in self._without:
                    self._enable(name, name in recalled)
            except TrapError as error:
                if name not in recalled:
                    raise
                self.enabled.pop(name, None)
                self.failures[name] = error

    @classmethod
    def load(
        cls,
        config: str | os.PathLike[str] | None = None,
        *,
        plugins: str | Iterable[str] = (),
        without: str | Iterable[str] = (),
        settings: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Self:
        """From a config file (by default ``trap.toml``, if it exists) and the values that override it."""
        path = Path(config) if config else DEFAULT_FILE if DEFAULT_FILE.is_file() else None
        layers = [Layer.from_file(path)] if path else []
        layers += [Layer.from_settings(settings or {}), Layer({"plugins": split_names(plugins)})]
        return cls(layers, without=split_names(without), **options)

    @property
    def tables(self) -> dict[str, Settings]:
        """The settings of each loaded plugin that has any."""
        return self.config._plugin_tables

    def resolved(self) -> dict[str, Any]:
        """Every setting of the core and of the loaded plugins, with secrets masked."""
        tables = {name: table.model_dump(mode="json") for name, table in sorted(self.tables.items())}
        return self.config.model_dump(mode="json") | tables

    def left_out(self) -> list[str]:
        """The built-in plugins that the dataset is to remember as left out."""
        absent = (plugin.name for plugin in self.installed if plugin.builtin and plugin.name not in self.enabled)
        return [name for name in absent if self._is_lasting(name)]

    def hooks_of(self, plugin: str) -> list[str]:
        callers = self._manager.get_hookcallers(self._manager.get_plugin(plugin)) or []
        return [caller.name for caller in callers]

    def providers(self, hook: str) -> list[Any]:
        return [provider for _, provider in self.providers_by_plugin(hook)]

    def providers_by_plugin(self, hook: str) -> list[tuple[Installed, Any]]:
        """Each provider with its plugin, in an order that does not depend on how the plugins were named."""
        with self._lock:
            plugins = list((self.loaded if hook in CAPABILITY_HOOKS else self.enabled).values())
            if hook in PER_RUN_HOOKS - CAPABILITY_HOOKS:
                plugins = [plugin for plugin in plugins if plugin.name in self.asked_for]
            found = [(plugin, provider) for plugin in plugins for provider in self._provide(plugin, hook)]
        owners: dict[str, Installed] = {}
        for plugin, provider in found:
            if provider.name in owners:
                raise ConfigError(
                    f"Both {owners[provider.name].distribution} and {plugin.distribution} provide "
                    f"{provider.name!r} through {hook}; leave one out with --without, or uninstall it."
                )
            owners[provider.name] = plugin
        return found

    def sink_filters(self) -> dict[str, SinkSettings]:
        """By the name of each sink, the table that says which alerts it gets."""
        tables = {sink.name: self.tables.get(each.name) for each, sink in self.providers_by_plugin("trap_alert_sinks")}
        return {name: table for name, table in tables.items() if isinstance(table, SinkSettings)}

    def offering(self, kind: str, key: str | None = None) -> list[Installed]:
        """The plugins that advertise a capability and are not loaded. With no key, any of that kind."""
        return [
            plugin
            for plugin in self.installed
            if plugin.name not in self.loaded and plugin.name not in self._without
            for offers in [[offer.lower().partition(".") for offer in plugin.provides]]
            if any(offer[0] == kind and (key is None or offer[2] == key.lower()) for offer in offers)
        ]

    def demand(self, name: str, with_settings: bool = True) -> None:
        """Load a plugin for its capabilities alone; without its settings, only to describe it."""
        with self._lock:
            if name not in self.loaded:
                self._load(self._find(name), with_settings)

    def choose(self, hook: str, setting: str, default: str | None = None) -> Any:
        """The one provider named by a setting, else that of a named plugin, else the default or the built-in one."""
        wanted = getattr(self.config, setting)
        for plugin in self.offering(setting, wanted) if wanted else ():
            self.demand(plugin.name)
        providers = {provider.name: provider for provider in self.providers(hook)}
        if wanted is None:
            named = [provider.name for provider in self.named_providers(hook)]
            if len(named) > 1:
                raise ConfigError(f"The named plugins provide {' and '.join(named)}; set {setting} to one.")
            wanted = named[0] if named else default or next(iter(providers), None)
            if wanted is None:
                raise ConfigError(f"No enabled plugin provides a {setting.replace('_', ' ')}; name one that does.")
        if wanted not in providers:
            offers = [offer.partition(".") for plugin in self.installed for offer in plugin.provides]
            known = sorted({*providers, *(key for kind, _, key in offers if kind == setting)})
            raise ConfigError(
                f"No enabled plugin provides the {setting.replace('_', ' ')} {wanted!r} "
                f"(there is: {', '.join(known) or 'none'}).{suggestion(wanted, known)}"
            )
        return providers[wanted]

    def named_providers(self, hook: str) -> list[Any]:
        """The providers of the plugins that the user asked for."""
        return [
            provider
            for plugin, provider in self.providers_by_plugin(hook)
            if plugin.name in (self.asked_for if hook in PER_RUN_HOOKS else self.enabled) and not plugin.builtin
        ]

    def _find(self, name: str) -> Installed:
        found = [plugin for plugin in self.installed if plugin.name == name]
        if len(found) > 1:
            raise ConfigError(
                f"Both {found[0].distribution} and {found[1].distribution} provide a plugin "
                f"named {name!r}; uninstall one."
            )
        if not found:
            hint = suggestion(name, (plugin.name for plugin in self.installed))
            raise ConfigError(f"The plugin {name!r} is not installed.{hint or ' Install it into this environment.'}")
        return found[0]

    def _is_lasting(self, name: str) -> bool:
        """Whether a dataset remembers the plugin: it does more than send, fetch, execute or serve a database."""
        manager = pluggy.PluginManager("trap")
        try:
            manager.register(module := self._find(name).load())
        except Exception:
            # Enabling it will say what is wrong.
            return True
        return bool({hook.name for hook in manager.get_hookcallers(module) or ()} - PER_RUN_HOOKS - {"trap_settings"})

    def _enable(self, name: str, recalled: bool = False) -> None:
        if name in self.asked_for or (recalled and (name in self.enabled or not self._is_lasting(name))):
            return
        if not recalled:
            self.asked_for.add(name)
        plugin = self.enabled[name] = self._find(name)
        self.demand(name)
        for required in self._provide(plugin, "trap_requires"):
            if required in self._without:
                raise ConfigError(f"The plugin {name!r} needs {required!r}, which --without leaves out.")
            self._enable(required, recalled)

    def _load(self, plugin: Installed, with_settings: bool = True) -> None:
        try:
            self._manager.register(plugin.load(), plugin.name)
            self._manager.check_pending()
            model = self._call(plugin, "trap_settings")
            if "trap_alert_sinks" in self.hooks_of(plugin.name) and self._has_sink_filters(plugin.name):
                model = with_sink_filters(model)
            if model is not None:
                self.models[plugin.name] = model
            if self._locating:
                with_settings = "trap_database_dialects" in self.hooks_of(plugin.name)
            if model is not None and with_settings:
                layers = self._layers
                if plugin.name in self.memory.settings and self._is_lasting(plugin.name):
                    layers = [self.memory.plugin_layer(plugin.name, model, plugin.builtin), *layers]
                self.tables[plugin.name] = validate(model, layers, plugin.name)
        except Exception as error:
            if self._manager.has_plugin(plugin.name):
                self._manager.unregister(name=plugin.name)
            if isinstance(error, TrapError):
                raise
            raise self._crash(plugin, "failed to load", error) from error
        is_set = any(plugin.name in layer.values for layer in self._layers)
        if model is None and is_set and plugin.name not in Config.model_fields:
            raise ConfigError(f"The plugin {plugin.name!r} has no settings; remove [{plugin.name}].")
        self.loaded[plugin.name] = plugin

    def _has_sink_filters(self, name: str) -> bool:
        """Whether the user gives any. Otherwise a plugin's table stays just as the plugin declares it."""
        tables = (layer.values.get(name) for layer in self._layers if name not in Config.model_fields)
        return any(isinstance(each, dict) and each.keys() & SinkSettings.model_fields.keys() for each in tables)

    def _provide(self, plugin: Installed, hook: str) -> list[Any]:
        if (plugin.name, hook) not in self._provided:
            try:
                provided = list(self._call(plugin, hook) or ())
                if hook != "trap_requires" and not all(getattr(item, "name", None) for item in provided):
                    raise TypeError("every provider needs a name")
            except TrapError:
                raise
            except Exception as error:
                raise self._crash(plugin, f"crashed in {hook}", error) from error
            self._provided[plugin.name, hook] = provided
        return self._provided[plugin.name, hook]

    def _call(self, plugin: Installed, hook: str) -> Any:
        # One plugin at a time, so that a provider or a crash can be traced to its distribution.
        for implementation in getattr(self._manager.hook, hook).get_hookimpls():
            if implementation.plugin_name == plugin.name:
                return implementation.function(*(self.config for _ in implementation.argnames))
        return None

    @staticmethod
    def _crash(plugin: Installed, what: str, error: Exception) -> PluginError:
        return PluginError(
            f"The plugin {plugin.name!r} ({plugin.distribution} {plugin.version}) {what} "
            f"({one_line(error)}); update it or run without it."
        )

    def _reject_unknown_keys(self) -> None:
        known = {*Config.model_fields, *(plugin.name for plugin in self.installed)}
        for layer in self._layers:
            for key in layer.values.keys() - known:
                raise ConfigError(f"There is no setting or installed plugin {key!r}.{suggestion(key, known)}")


def split_names(names: str | Iterable[str]) -> list[str]:
    joined = names if isinstance(names, str) else ",".join(names)
    return [name.strip() for name in joined.split(",") if name.strip()]


class _Names(Settings):
    """Unlike other keys, the plugins of all layers add up."""

    plugins: tuple[str, ...] = ()

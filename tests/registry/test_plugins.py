from types import SimpleNamespace

import pytest

from tests.support.pipeline import ScriptedFinder, plugin, registry_with
from trap_core import ConfigError
from trap_core.archive.database import Database
from trap_core.config import Settings
from trap_core.errors import PluginError
from trap_core.registry.discovery import Installed, discover
from trap_core.registry.plugins import Registry


def providing(name, hook, provider, **options):
    return plugin(name, **{hook: lambda: [provider]}, **options)


def names(registry, hook):
    return [provider.name for provider in registry.providers(hook)]


def broken(name):
    return Installed(name, f"trap-{name}", "1.0", lambda: __import__("no_such_library"), ("executor.grid",))


def test_built_in_plugins_come_through_entry_points_and_can_be_left_out():
    assert {"fits", "sqlite", "sourcefinder"} <= {each.name for each in discover() if each.builtin}
    assert names(Registry.load(), "trap_variability_metrics") == ["two_epoch", "variability"]
    assert names(Registry.load(without="two_epoch"), "trap_variability_metrics") == ["variability"]


def test_a_plugin_that_changes_results_runs_only_when_named():
    both = plugin(
        "both",
        provides=("executor.grid",),
        trap_executors=lambda: [SimpleNamespace(name="grid")],
        trap_quality_checks=lambda: [SimpleNamespace(name="fussy")],
    )
    on_demand = registry_with(both, named=[], settings={"executor": "grid"})
    assert on_demand.choose("trap_executors", "executor", "threads").name == "grid"
    assert "fussy" not in names(on_demand, "trap_quality_checks")
    assert "fussy" in names(registry_with(both), "trap_quality_checks")


def test_naming_a_plugin_selects_its_finder_unless_the_setting_says_otherwise():
    finder = providing("other", "trap_source_finders", ScriptedFinder())

    def chosen(**options):
        return registry_with(finder, **options).choose("trap_source_finders", "source_finder").name

    assert (chosen(), chosen(named=[]), chosen(settings={"source_finder": "gaussian"})) == (
        "scripted",
        "gaussian",
        "gaussian",
    )
    with pytest.raises(ConfigError, match="Did you mean 'scripted'"):
        chosen(settings={"source_finder": "scriptd"})


def test_two_providers_of_one_name_are_an_error_that_names_both_distributions():
    rival = providing("rival", "trap_alert_sinks", SimpleNamespace(name="log"))
    with pytest.raises(ConfigError, match="Both trap-core and trap-rival provide 'log'"):
        registry_with(rival).providers("trap_alert_sinks")
    with pytest.raises(ConfigError, match="Both trap-a and trap-b provide a plugin named 'twin'"):
        registry_with(plugin("twin", "trap-a"), plugin("twin", "trap-b"))


def test_a_hook_that_matches_no_spec_is_an_error():
    with pytest.raises(PluginError, match="trap_acessors"):
        registry_with(plugin("typo", trap_acessors=lambda: []))


def test_a_broken_plugin_is_reported_when_wanted_and_harms_nothing_else():
    assert registry_with(broken("bad"), named=[]).choose("trap_executors", "executor", "threads").name == "threads"
    with pytest.raises(PluginError, match=r"'bad' \(trap-bad 1.0\) failed to load.*no_such_library"):
        registry_with(broken("bad"))


def test_a_required_plugin_is_enabled_too():
    plugins = plugin("survey", trap_requires=lambda: ["array"]), plugin("array")
    assert "array" in registry_with(*plugins, named=["survey"]).enabled


def test_a_plugin_gets_its_own_validated_table():
    class DishSettings(Settings):
        diameter: float = 25

    dish = plugin("dish", trap_settings=lambda: DishSettings)
    assert registry_with(dish, settings={"dish.diameter": 13}).config.of(DishSettings).diameter == 13
    with pytest.raises(ConfigError, match=r"dish.diametre. Did you mean 'diameter'"):
        registry_with(dish, settings={"dish.diametre": 13})
    # A table may stay in the file while its plugin is not in use.
    assert "dish" not in registry_with(dish, named=[], settings={"dish.diameter": 13}).tables


def test_naming_a_dialect_selects_it_and_a_url_that_disagrees_is_an_error():
    dialect = SimpleNamespace(name="big", schemes=("big",), default_url=lambda: "big://me:secret@host/sky")
    big = providing("big", "trap_database_dialects", dialect, provides=("database.big",))
    assert str(Database(registry_with(big))) == "big://me:***@host/sky"
    assert Database(registry_with(big, named=[], settings={"database.url": "big://host/sky"})).dialect is dialect
    with pytest.raises(ConfigError, match="select big, but the database is"):
        Database(registry_with(big, settings={"database.url": "other.db"}))

"""`trap plugins`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from trap_core.cli.messages import aligned
from trap_core.commands import Setup, config_options
from trap_core.errors import TrapError, one_line

if TYPE_CHECKING:
    from trap_core.registry.discovery import Installed
    from trap_core.registry.plugins import Registry


@click.command("plugins")
@config_options
def command(setup: Setup) -> None:
    """List the installed plugins, what each provides, and which are enabled."""
    registry = setup._registry
    rows = [("plugin", "state", "distribution", "provides")]
    for plugin in registry.installed:
        state, provides = _describe(plugin, registry)
        rows.append((plugin.name, state, f"{plugin.distribution} {plugin.version}", provides))
    click.echo("\n".join(aligned(rows, indent="")))


def _describe(plugin: Installed, registry: Registry) -> tuple[str, str]:
    from trap_core.registry.plugins import CAPABILITY_HOOKS

    try:
        registry.demand(plugin.name, with_settings=False)
    except TrapError as error:
        return "broken", one_line(error)
    hooks = [hook for hook in registry.hooks_of(plugin.name) if hook not in ("trap_settings", "trap_requires")]
    on_demand = plugin.provides and not plugin.builtin and CAPABILITY_HOOKS.issuperset(hooks)
    state = "enabled" if plugin.name in registry.enabled else "on demand" if on_demand else "not enabled"
    return state, ", ".join(hook.removeprefix("trap_").replace("_", " ") for hook in sorted(hooks))

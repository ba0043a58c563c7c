"""Directives that write the command and config references from the code, so that they cannot drift."""

from collections.abc import Iterator
from typing import Any

import click
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from trap_core.cli import program
from trap_core.config.layers import nested_model
from trap_core.config.toml import all_tables, settings_of
from trap_core.registry.plugins import Registry


def commands(command: click.Command, context: click.Context) -> Iterator[str]:
    yield from (f"## `{context.command_path}`", "", "```text", command.get_help(context), "```", "")
    if isinstance(command, click.Group):
        for name in command.list_commands(context):
            if child := command.get_command(context, name):
                yield from commands(child, click.Context(child, context, name))


def settings(title: str, model: Any) -> Iterator[str]:
    yield from (f"## {title}", "", "| Key | Default | Meaning |", "|---|---|---|")
    inner = {key: nested_model(model.model_fields[key]) for key, _, _ in settings_of(model)}
    for key, default, description in settings_of(model):
        shown = f"`{default}`" if default and not inner[key] else ""
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{key}`", shown, description)) + " |"
    yield ""
    for key, child in inner.items():
        if child:
            yield from settings(f"Each `{key}` in {title[0].lower()}{title[1:]}", child)


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        context = click.Context(program, info_name="trap-pipeline", terminal_width=100, max_content_width=100)
        return self.parse_text_to_nodes("\n".join(commands(program, context)), allow_section_headings=True)


class Settings(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        registry = Registry([])
        for plugin in registry.installed:
            registry.demand(plugin.name, with_settings=False)
        tables = all_tables(registry.models).items()
        lines = (line for name, model in tables for line in settings(f"`[{name}]`" if name else "The top level", model))
        return self.parse_text_to_nodes("\n".join(lines), allow_section_headings=True)


def setup(app: Sphinx) -> None:
    app.add_directive("trap-commands", Commands)
    app.add_directive("trap-settings", Settings)

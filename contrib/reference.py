"""Write the references of commands, settings and tables into the manual: ``python -m contrib.reference``."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from sqlalchemy import Table, create_engine

from trap_core.archive.schema import metadata
from trap_core.archive.views import VIEWS
from trap_core.cli import program
from trap_core.config.layers import nested_model
from trap_core.config.toml import all_tables, settings_of
from trap_core.registry.plugins import Registry

DOCS = Path(__file__).parent.parent / "docs"
_MARK = "<!-- The rest of this page is written from the code, by `python -m contrib.reference`. -->\n"
_TYPES = {"str": "text", "int": "integer", "float": "double", "bool": "boolean", "datetime": "timestamp"}


def table_lines(table: Table) -> Iterator[str]:
    yield from (f"## `{table.name}`", "", table.info["doc"], "")
    yield from ("| Column | Type | Unit | Meaning |", "|---|---|---|---|")
    for column in table.c:
        kind = column.type.python_type.__name__
        cells = f"`{column.name}`", _TYPES.get(kind, kind), column.info.get("unit") or "", column.info["doc"]
        yield f"| {' | '.join(cells)} |"
    indexes = sorted(f"`({', '.join(index.columns.keys())})`" for index in table.indexes)
    key = f"Key: `({', '.join(table.primary_key.columns.keys())})`."
    yield from ("", f"{key} Indexes: {', '.join(indexes)}." if indexes else key, "")


def view_lines() -> Iterator[str]:
    engine = create_engine("sqlite://")
    with engine.begin() as connection:
        metadata.create_all(connection)
        for name, view in VIEWS.items():
            columns = ", ".join(f"`{column}`" for column in connection.exec_driver_sql(view.query).keys())  # noqa: SIM118
            yield from (f"## The view `{name}`", "", view.doc, "", f"Columns: {columns}.", "")
    engine.dispose()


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


def pages() -> dict[Path, str]:
    """What each page should hold, with every installed plugin."""
    registry = Registry([])
    for plugin in registry.installed:
        registry.demand(plugin.name, with_settings=False)
    context = click.Context(program, info_name="trap-pipeline", terminal_width=100, max_content_width=100)
    tables = all_tables(registry.models).items()
    written = {
        "commands": [*commands(program, context)],
        "config": [
            line for name, model in tables for line in settings(f"`[{name}]`" if name else "The top level", model)
        ],
        "schema": [*view_lines(), *(line for table in metadata.tables.values() for line in table_lines(table))],
    }
    return {
        (path := DOCS / f"{name}.md"): "\n".join([path.read_text("utf-8").partition(_MARK)[0] + _MARK, *lines])
        for name, lines in written.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")

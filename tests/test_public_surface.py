"""What plugins may use is exported, and all that is exported says what it is."""

import ast
import dataclasses
import inspect
import re
import textwrap
from importlib import import_module
from pathlib import Path

import pytest

from trap_core.config import Config
from trap_core.config.layers import nested_model
from trap_core.registry.plugins import Registry

ROOT = Path(__file__).parent.parent
PARTS = ("checks", "commands", "config", "contracts", "errors", "headers", "plots", "sky", "testing", "worker")
PARTS += ("display", "vetting")
PUBLIC = ("trap_core", *(f"trap_core.{part}" for part in PARTS))
PLUGINS = ("trap_core/builtin/**/*.py", "plugins/*/trap_*/**/*.py", "contrib/plugin-template/**/*.py")


def taken_from_core(path):
    """Each module and name that a file imports from the core, or reaches as `module.name`."""
    nodes, modules = list(ast.walk(ast.parse(path.read_text()))), {}
    for node in nodes:
        if isinstance(node, ast.Import):
            modules |= {each.asname or each.name: each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            for each in node.names:
                if f"{node.module}.{each.name}" in PUBLIC:
                    modules[each.asname or each.name] = f"{node.module}.{each.name}"
                else:
                    yield node.module or "", each.name
    for node in nodes:
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) in modules:
            yield modules[ast.unparse(node.value)], node.attr


def test_our_plugins_take_only_exported_names():
    taken = {
        (module, name, str(path.relative_to(ROOT)))
        for pattern in PLUGINS
        for path in ROOT.glob(pattern)
        for module, name in taken_from_core(path)
        if module.split(".")[0] == "trap_core" and not module.startswith("trap_core.builtin")
    }
    assert ("trap_core.sky", "separation") in {each[:2] for each in taken}
    assert [each for each in sorted(taken) if each[0] not in PUBLIC or each[1] not in exported(each[0])] == []


def exported(module):
    return import_module(module).__all__


def gaps_in_function(function, context=""):
    """An argument is explained by a `:param` line or named in backquotes, there or in the docstring of its class."""
    if not (text := function.__doc__) and function.__name__ != "__init__":
        yield function.__qualname__
    explained = re.findall(r":param ([\w, ]+):|``(\w+)``", f"{text} {context}")
    names = {"self", "cls", *re.findall(r"\w+", str(explained))}
    yield from (f"{function.__qualname__}({name})" for name in inspect.signature(function).parameters.keys() - names)


def gaps_in_class(cls):
    source = textwrap.dedent(inspect.getsource(cls))
    node, lines = ast.parse(source).body[0], source.splitlines()
    if not (text := ast.get_docstring(node) or ""):
        yield cls.__name__
    # What a base class of ours declares is explained there.
    bases = [base for base in cls.__mro__[1:] if base.__module__.startswith("trap_core")]
    inherited = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    # The fields of settings are tested below, and the name of each test in a conformance suite is a sentence.
    for item in () if hasattr(cls, "model_fields") else node.body:
        if isinstance(item, ast.AnnAssign | ast.Assign):
            name = ast.unparse(item.target if isinstance(item, ast.AnnAssign) else item.targets[0])
            has_comment = lines[item.lineno - 2].strip().startswith("#:")
            if not (name.startswith("_") or name in inherited or has_comment or f"``{name}``" in text):
                yield f"{cls.__name__}.{name}"
    for name, member in [(name, member) for name, member in vars(cls).items() if name not in inherited]:
        function = next((getattr(member, key) for key in ("fget", "func", "__func__") if hasattr(member, key)), member)
        is_constructor = name == "__init__" and not dataclasses.is_dataclass(cls)
        if inspect.isfunction(function) and (is_constructor or not name.startswith(("_", "test_", "model_"))):
            yield from gaps_in_function(function, text)


@pytest.mark.parametrize("module", PUBLIC)
def test_each_public_function_class_field_and_argument_is_explained(module):
    gaps = []
    for thing in (getattr(import_module(module), name) for name in exported(module)):
        if inspect.isclass(thing) and thing.__module__.startswith("trap_core"):
            gaps += gaps_in_class(thing)
        elif inspect.isfunction(inspect.unwrap(thing)):
            gaps += gaps_in_function(thing)
    assert not gaps, " ".join(gaps)


def test_each_setting_is_explained():
    def gaps(model):
        for key, info in model.model_fields.items():
            inner = nested_model(info)
            if not (info.description or (inner and inner.__doc__)):
                yield f"{model.__name__}.{key}"
            yield from gaps(inner) if inner else ()

    registry = Registry([])
    for plugin in registry.installed:
        registry.demand(plugin.name, with_settings=False)
    assert "sourcefinder" in registry.models
    assert [gap for model in (Config, *registry.models.values()) for gap in gaps(model)] == []

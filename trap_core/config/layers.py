"""Merge the layers of config (dataset, file, flags) and validate each table against its model."""

import copy
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from trap_core.config.text import read_text
from trap_core.config.types import ANCHORED, Settings
from trap_core.errors import ConfigError, suggestion

DEFAULT_FILE = Path("trap.toml")
#: TOML has no null, and a value that a dataset remembers does not go by being left out.
UNSET = "unset"
S = TypeVar("S", bound=Settings)
Table = dict[str, Any]


@dataclass(frozen=True)
class Layer:
    values: Table
    #: The folder that its paths are relative to.
    folder: Path = field(default_factory=Path.cwd)

    @classmethod
    def from_file(cls, path: Path) -> Self:
        try:
            return cls(tomllib.loads(read_text(path)), path.absolute().parent)
        except tomllib.TOMLDecodeError as error:
            raise ConfigError(f"{path} is not valid TOML: {error}.") from error

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        """From nested tables, dotted keys such as ``sourcefinder.shape``, or a mixture."""
        values: Table = {}
        for key, value in settings.items():
            for part in reversed(key.split(".")):
                value = {part: value}
            values = merged(values, value)
        return cls(values)

    def only(self, *keys: str) -> Self:
        return type(self)({key: self.values[key] for key in keys if key in self.values}, self.folder)


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split ``section.key=value``; the value is TOML, or plain text where that fails."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise ConfigError(f"--set takes section.key=value, not {key!r}.")
    try:
        parsed = tomllib.loads(f"value = {value}")
    except tomllib.TOMLDecodeError:
        return key.strip(), value
    return key.strip(), parsed["value"] if len(parsed) == 1 else value


def merged(lower: Table, upper: Table) -> Table:
    result = copy.copy(lower)
    for key, value in upper.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def validate(model: type[S], layers: list[Layer], table: str | None = None) -> S:
    """Build a plugin's table, or with no ``table`` the core's keys, from the layers."""
    values: Table = {}
    for layer in layers:
        if table is None:
            own = {key: value for key, value in layer.values.items() if key in model.model_fields}
        elif not isinstance(own := layer.values.get(table, {}), dict):
            raise ConfigError(f"{table} must be a table, [{table}], not a single value.")
        values = merged(values, _anchored(model, own, layer.folder))
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # Not chained: pydantic's own message repeats the input, which may be a secret.
        raise ConfigError(_explain(model, error, table)) from None


def nested_model(info: FieldInfo) -> type[BaseModel] | None:
    """The model of a table, or of an array of tables."""
    models = (part for part in _parts(info.annotation) if isinstance(part, type) and issubclass(part, BaseModel))
    return next(models, None)


def has_mark(info: FieldInfo, mark: object) -> bool:
    return any(part == mark for part in [*info.metadata, *_parts(info.annotation)])


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _anchored(model: type[BaseModel], values: Table, folder: Path) -> Table:
    def anchor(info: FieldInfo, value: Any) -> Any:
        if isinstance(value, str) and value == UNSET and has_mark(info, type(None)):
            return None
        if isinstance(value, list | tuple):
            return [anchor(info, item) for item in value]
        if isinstance(value, dict) and (inner := nested_model(info)):
            return _anchored(inner, value, folder)
        if isinstance(value, str | os.PathLike) and (has_mark(info, ANCHORED) or has_mark(info, Path)):
            text = os.fspath(value)
            is_bare_name = has_mark(info, "name or path") and "/" not in text
            return text if is_bare_name else _absolute(text, folder)
        return value

    result = dict(values)
    for key, info in model.model_fields.items():
        if key in values:
            value = values[key]
            wants_list = getattr(info.annotation, "__origin__", None) in (tuple, list)
            result[key] = anchor(info, [value] if wants_list and isinstance(value, str) else value)
    return result


def _absolute(text: str, folder: Path) -> str:
    if text.removeprefix("sqlite:///") == ":memory:":
        return text
    if "://" in text:
        # A URL with no host, such as sqlite:///survey.db, holds a path; only file databases have one.
        scheme, _, path = text.partition(":///")
        return f"{scheme}:///{folder / path}" if scheme == "sqlite" and path else text
    return os.path.normpath(folder / os.path.expanduser(text))  # noqa: PTH111  (Path raises for unknown users)


def _explain(model: type[BaseModel], error: ValidationError, table: str | None) -> str:
    problem = error.errors()[0]
    location = [str(part) for part in problem["loc"] if not isinstance(part, int)]
    path: list[str] = [table] if table else []
    owner: type[BaseModel] | None = model
    for part in location:
        if owner is None:
            break
        path.append(part)
        if part not in owner.model_fields:
            return f"There is no setting {'.'.join(path)}.{suggestion(part, owner.model_fields)}"
        owner = nested_model(owner.model_fields[part])
    name = ".".join(path) or "config"
    if problem["type"] == "missing":
        return f"The setting {name} is required; add it to the config file or give it with --set."
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    return f"The setting {name} is wrong: {cause.replace('valid tuple', 'list')}."

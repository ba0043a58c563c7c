"""The rows of one transaction, gathered column by column."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any, cast

import numpy as np
from sqlalchemy import Connection, Table

from trap_core.config.text import storable
from trap_core.contracts import Dialect

Lists = dict[str, list[Any]]


class Batch:
    def __init__(self, dataset_id: int) -> None:
        self._dataset_id = dataset_id
        self._inserts: dict[Table, list[Lists]] = defaultdict(list)
        self._updates: list[tuple[Table, Lists]] = []

    def __bool__(self) -> bool:
        return bool(self._inserts or self._updates)

    def insert(self, table: Table, count: int = 1, /, **columns: Any) -> None:
        """Add ``count`` rows. A column is an array, a list, or one value for all; NaN is stored as NULL."""
        if count:
            known = {name: values for name, values in columns.items() if not _all_unknown(values)}
            self._inserts[table].append(self._lists(count, known))

    def update(self, table: Table, count: int = 1, /, **columns: Any) -> None:
        """Change ``count`` rows that were there before this batch, or that it inserts."""
        if count:
            self._updates.append((table, self._lists(count, columns)))

    def flush(self, connection: Connection, dialect: Dialect) -> None:
        for table, parts in self._inserts.items():
            dialect.insert(connection, table, _joined(parts))
        alike: dict[tuple[Table, tuple[str, ...]], list[Lists]] = defaultdict(list)
        for table, columns in self._updates:
            alike[table, tuple(columns)].append(columns)
        for (table, _), parts in alike.items():
            dialect.update(connection, table, _last_of_each_key(table, _joined(parts)) if parts[1:] else parts[0])
        self._inserts.clear()
        self._updates.clear()

    def _lists(self, count: int, columns: Mapping[str, Any]) -> Lists:
        return {"dataset_id": [self._dataset_id] * count} | {
            name: _as_list(values, count) for name, values in columns.items()
        }


def stored(value: Any) -> Any:
    """One value as every database takes it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        # Adding zero removes the sign of -0.0, which only some databases keep.
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, datetime) and value.tzinfo:
        return value.astimezone(UTC).replace(tzinfo=None)
    return storable(value) if isinstance(value, str) else value


def _all_unknown(values: Any) -> bool:
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return not (math.isfinite(values[0]) or np.isfinite(values).any())
    return values is None


def _as_list(values: Any, count: int) -> list[Any]:
    if isinstance(values, list):
        return [stored(value) for value in values]
    if not isinstance(values, np.ndarray):
        return [stored(values)] * count
    if values.dtype.kind == "f":
        values = values + 0.0
        if np.count_nonzero(finite := np.isfinite(values)) < count:
            values = np.where(finite, values.astype(object), None)
    return cast(list[Any], values.tolist())


def _joined(parts: list[Lists]) -> Lists:
    if len(parts) == 1:
        return parts[0]
    joined: Lists = {name: [] for part in parts for name in part}
    for part in parts:
        for name, values in joined.items():
            values += part.get(name) or [None] * len(part["dataset_id"])
    return joined


def _last_of_each_key(table: Table, columns: Lists) -> Lists:
    """A bulk update may not name a row twice."""
    keys = zip(*(columns[column.name] for column in table.primary_key), strict=True)
    last = {key: row for row, key in enumerate(keys)}
    if len(last) == len(columns["dataset_id"]):
        return columns
    return {name: [values[row] for row in last.values()] for name, values in columns.items()}

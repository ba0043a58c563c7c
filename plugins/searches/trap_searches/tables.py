"""Tables of results, and files that appear whole or not at all."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from astropy.table import MaskedColumn, Table

from trap_core import TrapError


def table_of(rows: Sequence[Mapping[str, Any]], columns: Mapping[str, Any]) -> Table:
    """Each of the ``columns`` has a type, or the unit of its floats. What is missing, ``None`` or NaN is masked."""
    table = Table()
    for name, kind in columns.items():
        unit, kind = (kind, float) if isinstance(kind, str) else (None, kind)
        values = [row.get(name) for row in rows]
        unknown = [each is None or (kind is float and math.isnan(each)) for each in values]
        data = [kind() if absent else each for each, absent in zip(values, unknown, strict=True)]
        table[name] = MaskedColumn(data, dtype=kind, unit=unit, mask=unknown)
    return table


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path with the same ending, which takes the place of ``path`` once it is written."""
    partial = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        raise TrapError(
            f"Cannot write {path}: {error.strerror or error}; check the folder, or choose another."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()

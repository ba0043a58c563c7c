"""Single keywords, read leniently: writers quote numbers and leave values empty."""

import math
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

Header = Mapping[str, Any]
T = TypeVar("T")


class Found(NamedTuple, Generic[T]):
    """A value and the keywords that gave it."""

    value: T
    origin: str


def text(header: Header, key: str) -> str:
    value = header.get(key)
    return "" if value is None else str(value).strip()


def number(header: Header, key: str) -> float | None:
    """The keyword's value if it is a finite number."""
    value = header.get(key)
    if value is None or isinstance(value, bool):
        return None
    try:
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return result if math.isfinite(result) else None


def first_positive(header: Header, *keys: str) -> Found[float] | None:
    for key in keys:
        if (value := number(header, key)) is not None and value > 0:
            return Found(value, key)
    return None

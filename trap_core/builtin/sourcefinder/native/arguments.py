"""A kernel's arguments as a C function takes them. Its type annotations say what they are."""

import ctypes
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np


class Array(NamedTuple):
    """It is passed as its address, followed by its shape."""

    dtype: np.dtype[Any]
    ndim: int


class Record(NamedTuple):
    """A named tuple is passed field by field."""

    constructor: type
    fields: list["Parameter"]


Parameter = Array | Record | type[int] | type[float]


def parameters_of(function: Callable[..., Any]) -> list[Parameter]:
    hints = get_type_hints(function, include_extras=True)
    return [_parameter(hint) for name, hint in hints.items() if name != "return"]


def _parameter(hint: Any) -> Parameter:
    if hint is int or hint is float:
        return int if hint is int else float
    if hasattr(hint, "_fields"):
        return Record(hint, parameters_of(hint))
    array, ndim = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    # Some releases of NumPy expand NDArray[T] to ndarray[shape, dtype[T]].
    element = get_args(array)[-1]
    return Array(np.dtype(get_args(element)[0] if get_args(element) else element), ndim)


def c_types(parameters: Iterable[Parameter]) -> Iterator[type]:
    for each in parameters:
        if isinstance(each, Array):
            yield from (ctypes.c_void_p, *[ctypes.c_ssize_t] * each.ndim)
        elif isinstance(each, Record):
            yield from c_types(each.fields)
        else:
            yield ctypes.c_ssize_t if each is int else ctypes.c_double


def c_values(parameters: Iterable[Parameter], arguments: Iterable[Any]) -> list[float]:
    values: list[float] = []
    for each, given in zip(parameters, arguments, strict=True):
        if isinstance(each, Array):
            if (given.dtype, given.ndim) != each or not given.flags.c_contiguous:
                raise TypeError(f"A kernel needs a contiguous array of {each.dtype} with {each.ndim} axes.")
            values += given.ctypes.data, *given.shape
        elif isinstance(each, Record):
            values += c_values(each.fields, given)
        else:
            values.append(given)
    return values

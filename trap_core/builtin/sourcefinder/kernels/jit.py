"""Marks on the functions that are compiled. Nothing is compiled or loaded until a kernel is first called."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

#: The functions that kernels call, with numba's options for each.
HELPERS: dict[Callable[..., Any], dict[str, bool]] = {}


def kernel(function: F) -> F:
    """A function that Python calls, which gives a count or nothing.

    It takes numbers, contiguous arrays and named tuples of those. An array of several axes is ``Annotated`` with their
    number.
    """

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return _loaded(function)(*arguments)

    return cast(F, call)


def compiled(function: F) -> F:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    HELPERS[function] = {}
    return function


def inlined(function: F) -> F:
    """As ``compiled``, for a function of an inner loop. It counts no references, so it cannot make an array."""
    HELPERS[function] = {"_nrt": False}
    return function


@cache
def _loaded(function: Callable[..., Any]) -> Callable[..., Any]:
    from trap_core.builtin.sourcefinder.native.loader import load

    return load(function)

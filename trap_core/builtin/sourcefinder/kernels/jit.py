"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. NaN keeps its meaning, since it marks blank pixels.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
# numba would not notice a change in another file than the kernel's own, so cached code is named after them all.
_SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba prepares its whole compiler before it reads its cache, which is a third of a short run.

    Compiled code needs only numba's runtime.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(AttributeError, OSError):
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return super().load_overload(signature, context)


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    # It fails if neither the installation nor the user's cache folder can be written to.
    with suppress(RuntimeError):
        dispatcher._cache = _QuickCache(function)
    return cast(F, dispatcher)


def compiled(function: F) -> F:
    """Let kernels call a function. Called from Python, it stays plain Python."""
    return cast(F, register_jitable(no_cfunc_wrapper=True, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """As ``compiled``, for a function of an inner loop. It counts no references, so it cannot make an array."""
    return cast(F, register_jitable(no_cfunc_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """numba announces a compilation only after it has missed the cache."""

    given = False

    def on_start(self, compilation: Any) -> None:
        if not self.given and compilation.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.given = True
            logging.getLogger(__name__).info(
                "Compiling the source finder. This happens once; later runs start at once."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

"""Turning a provider's crash into one sentence."""

from collections.abc import Iterator
from contextlib import contextmanager

from trap_core.errors import PluginError, TrapError, one_line


@contextmanager
def reporting_failure(kind: str, name: str) -> Iterator[None]:
    try:
        yield
    except TrapError:
        raise
    except Exception as error:
        raise PluginError(
            f"The {kind} {name!r} crashed ({one_line(error)}); update its plugin, or leave that out with --without."
        ) from error

"""TraP finds radio transients and variables in a series of images."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trap_core.errors import ConfigError, TrapError
from trap_core.hookspecs import hookimpl

if TYPE_CHECKING:
    from trap_core.archive.reader import Archive
    from trap_core.pipeline.api import run
    from trap_core.pipeline.rebuild.loop import RebuildSummary
    from trap_core.pipeline.repairs import Repairs
    from trap_core.pipeline.series import ImageSeries
    from trap_core.pipeline.summary import RunSummary

__version__ = "0.1.0"
__all__ = [
    "Archive",
    "ConfigError",
    "ImageSeries",
    "RebuildSummary",
    "Repairs",
    "RunSummary",
    "TrapError",
    "__version__",
    "hookimpl",
    "run",
]

# Imported on first use, so that `--help` does not wait for NumPy.
_LAZY = {
    "Archive": "trap_core.archive.reader",
    "ImageSeries": "trap_core.pipeline.series",
    "RebuildSummary": "trap_core.pipeline.rebuild.loop",
    "Repairs": "trap_core.pipeline.repairs",
    "RunSummary": "trap_core.pipeline.summary",
    "run": "trap_core.pipeline.api",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

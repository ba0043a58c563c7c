"""For executors: the one function that their workers call."""

import json
import os
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from trap_core.errors import PluginError, TrapError, UnreadableImage, one_line

__all__ = ["execute"]

_SETTING_UP = threading.Lock()


def execute(task: str) -> str:
    """Do a ``task`` that a ``RemoteExecutor`` was given, and return its result. Both are JSON.

    The task names the plugins, versions and settings to use, so a worker has no config of its own. Failure,
    a refusal of other versions included, is a result too. Several threads may call this at once.
    """
    try:
        reply = _answer(json.loads(task))
    except TrapError as error:
        reply = {"refused": one_line(error)}
    except Exception as error:
        reply = {"refused": f"failed with {one_line(error)}"}
    return json.dumps({"host": socket.gethostname(), **reply})


def _answer(task: dict[str, Any]) -> dict[str, Any]:
    from trap_core.contracts import Plane
    from trap_core.execution import wire
    from trap_core.execution.pixel_tasks import PixelTask, reading_files
    from trap_core.execution.worker_spec import toolkit_for

    # Versions are compared first, since another release may spell the work differently.
    with _SETTING_UP:
        toolkit = toolkit_for(task["worker_spec"])
    work = wire.decode(task["work"])
    if work is None:
        return {"result": None}
    if not _is_visible(Path(work.url if isinstance(work, Plane) else work.plane.url)):
        return {"missing": True}
    try:
        if isinstance(work, PixelTask):
            result = work.run(reading_files(toolkit.reader))
        else:
            result = toolkit.examine(work) if isinstance(work, Plane) else toolkit.force(work)
    except (UnreadableImage, PluginError) as error:
        return {"unreadable": str(error)}
    return {"result": wire.encode(result)}


def _is_visible(path: Path) -> bool:
    if not os.access(path, os.R_OK):
        # Opening the folder makes an NFS client drop what it remembers of a new file's absence.
        with suppress(OSError), os.scandir(path.parent):
            pass
    return os.access(path, os.R_OK)

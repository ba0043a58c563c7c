"""Work on pixels that a plugin asks of the executor. Only a function that an installed package names can be run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts import ImageContext, Plane, ReadPixels, Window
from trap_core.errors import TrapError, UnreadableImage
from trap_core.ingest.reader import ImageReader


@dataclass(frozen=True, eq=False)
class PixelTask:
    name: str
    #: That of the package that provides it, where the task was made.
    version: str
    images: Sequence[ImageContext]
    arguments: Mapping[str, Any]

    @property
    def plane(self) -> Plane:
        return self.images[0].plane

    def run(self, read: ReadPixels) -> Any:
        function, version = installed_task(self.name)
        if version != self.version:
            raise TrapError(f"has version {version} of the task {self.name!r}, not {self.version}; install the same")
        return function(self.images, read, **self.arguments)


@cache
def installed_task(name: str) -> tuple[Callable[..., Any], str]:
    """The function, and the version of its package."""
    for point in entry_points(group="trap.tasks", name=name):
        return point.load(), point.dist.version if point.dist else ""
    raise TrapError(f"has no package that provides the task {name!r}; install it")


def reading_files(reader: ImageReader) -> ReadPixels:
    """For a worker, which knows no archive and so no pixel store."""
    planes_of = cache(lambda url: reader.planes(Path(url)))

    def read(image: ImageContext, window: Window) -> NDArray[np.float32] | None:
        try:
            plane = planes_of(image.plane.url)[image.plane.index]
            return reader.load(plane, window).pixels if plane.grid == image.plane.grid else None
        except (UnreadableImage, IndexError):
            return None

    return read

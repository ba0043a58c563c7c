"""An image with its noise maps, in the form that kernels take."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trap_core.builtin.sourcefinder.kernels.jit import inlined
from trap_core.contracts import NoiseMaps
from trap_core.sky import Floats

Pixels = NDArray[np.float32]
Integers = NDArray[np.int64]
#: Arrays of two and of three axes, where a kernel takes them.
PixelGrid = Annotated[Pixels, 2]
Table = Annotated[Floats, 2]
IntegerTable = Annotated[Integers, 2]
Cube = Annotated[Floats, 3]


class Scene(NamedTuple):
    pixels: PixelGrid
    background: PixelGrid
    rms: PixelGrid
    #: The pixel of the first node, and nodes per pixel.
    x_origin: float
    y_origin: float
    x_scale: float
    y_scale: float


def scene_of(pixels: Pixels, maps: NoiseMaps) -> Scene:
    (x, y), (x_step, y_step) = maps.origin, maps.spacing
    return Scene(frozen(pixels), frozen(maps.background), frozen(maps.rms), float(x), float(y), 1 / x_step, 1 / y_step)


def frozen(values: Pixels) -> Pixels:
    """A read-only view. To numba a writable array is another type, for which it would compile everything again."""
    view = np.ascontiguousarray(values, np.float32).view()
    view.flags.writeable = False
    return view


@inlined
def bracket(position: float, count: int) -> tuple[np.uint64, np.uint64, float]:
    """The nodes on either side of a position, and how far it lies from the first to the second.

    An unsigned index spares numba's test for counting from the end.
    """
    position = min(max(position, 0.0), count - 1.0)
    first = int(position)
    return np.uint64(first), np.uint64(min(first + 1, count - 1)), position - first


@inlined
def maps_at(scene: Scene, x: float, y: float) -> tuple[float, float]:
    """The background and the rms at a finite position."""
    level, rms = scene.background, scene.rms
    left, right, across = bracket((x - scene.x_origin) * scene.x_scale, rms.shape[1])
    below, above, up = bracket((y - scene.y_origin) * scene.y_scale, rms.shape[0])
    a, b, c, d = (1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up
    return (
        a * level[below, left] + b * level[below, right] + c * level[above, left] + d * level[above, right],
        a * rms[below, left] + b * rms[below, right] + c * rms[above, left] + d * rms[above, right],
    )


@inlined
def pixel_at(pixels: Pixels, column: int, row: int) -> float:
    """A pixel, or NaN off the image."""
    if 0 <= row < pixels.shape[0] and 0 <= column < pixels.shape[1]:
        return float(pixels[np.uint64(row), np.uint64(column)])
    return np.nan

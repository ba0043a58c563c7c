"""Background and noise maps in FITS files: the user's, or those that a telescope plugin found beside the image."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from trap_core.builtin.sourcefinder.noise import filled
from trap_core.builtin.sourcefinder.settings import SourceFinderSettings
from trap_core.contracts import Image, NoiseMaps, Plane
from trap_core.errors import UnreadableImage
from trap_core.headers import SkyMap
from trap_core.sky import Floats, Indices

_UNIT = re.compile(r"([mu]?)jy(/beam|\.?beam\^?-1)?|()", re.IGNORECASE)
_PREFIXES = {"m": 1e-3, "u": 1e-6}
_MOST_NODES = 1024
#: The share of an image that may lie beyond its map's edge.
_MOST_UNCOVERED = 0.02
#: A noise map that is out by this factor is in another unit than it says.
_WRONG_UNIT = 100


def has_map(name: str, plane: Plane, settings: SourceFinderSettings) -> bool:
    """``name`` is ``noise_map`` or ``background_map``."""
    return bool(getattr(settings, name) or getattr(plane, name))


def supplied_maps(
    image: Image, settings: SourceFinderSettings, beam_area: float, estimate: Callable[[], NoiseMaps]
) -> NoiseMaps:
    """The maps, sampled about once a beam. One that is not given is estimated."""
    shape, names = image.plane.grid.shape, ("background_map", "noise_map")
    step = settings.grid_pixels or max(int(math.sqrt(beam_area)), math.ceil(max(shape) / _MOST_NODES))
    rows, columns = (np.minimum(np.arange(0, length + step - 1, step), length - 1) for length in shape)
    x, y = np.meshgrid(columns, rows)
    nodes = {name: _read(name, image, settings, x, y) for name in names if has_map(name, image.plane, settings)}
    if len(nodes) < len(names):
        estimated = estimate()
        nodes = {"background_map": estimated.background_at(x, y), "noise_map": estimated.rms_at(x, y), **nodes}
    background, rms = (nodes[name].astype(np.float32) for name in names)
    return NoiseMaps(background, rms, (0.0, 0.0), (float(step), float(step)))


def _read(name: str, image: Image, settings: SourceFinderSettings, x: Indices, y: Indices) -> Floats:
    plane = image.plane
    if pattern := getattr(settings, name):
        path = Path(str(pattern).replace("{stem}", Path(re.sub(r"\.(gz|fz)$", "", plane.url)).stem))
        subject = f"sourcefinder.{name}"
    else:
        path, subject = Path(getattr(plane, name)), name.replace("_", " ")
    try:
        nodes = _nodes(SkyMap.read(path), image, x, y, name == "noise_map")
        # Nobody asked for a map that was found beside the image, so nobody has checked its unit.
        if name == "noise_map" and not pattern and image.rms > 0:
            ratio = float(np.quantile(nodes, 0.1)) / image.rms
            if not 1 / _WRONG_UNIT < ratio < _WRONG_UNIT:
                raise UnreadableImage(f"is {ratio:.3g} times the image's own noise; correct its BUNIT, or move it away")
        return nodes
    except UnreadableImage as error:
        raise UnreadableImage(f"its {subject}, {path}, {error}") from error


def _nodes(found: SkyMap, image: Image, x: Indices, y: Indices, must_be_positive: bool) -> Floats:
    index, grid = image.plane.index if len(found.planes) > 1 else 0, image.plane.grid
    if index >= len(found.planes):
        raise UnreadableImage(f"has no plane {index}")
    if not (match := _UNIT.fullmatch(found.unit.replace(" ", ""))):
        raise UnreadableImage(f"is in {found.unit}, not Jy/beam")
    covered, nodes = found.sample(index, grid, x.astype(float), y.astype(float))
    needed = np.isfinite(image.pixels[y, x])
    if (needed & ~covered).sum() > _MOST_UNCOVERED * needed.sum():
        raise UnreadableImage(f"covers only {covered[needed].mean():.0%} of it, by the coordinates in its own header")
    usable = np.isfinite(nodes) & ((nodes > 0) | (not must_be_positive))
    if not usable.any():
        raise UnreadableImage("holds no usable value")
    return filled(np.where(usable, nodes, np.nan)) * _PREFIXES.get((match[1] or "").lower(), 1.0)

"""Images that Python already holds: an astropy HDU, an ``HDUList``, or an array with its header."""

import os
import zlib
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from trap_core.contracts import Image, Limits
from trap_core.errors import ConfigError, UnreadableImage
from trap_core.ingest.headers.axes import sky_axes
from trap_core.ingest.headers.beams import beams_from_table
from trap_core.ingest.headers.planes import planes_from_header


def as_inputs(images: Any, limits: Limits) -> list[str | Image]:
    """Paths as text, and all else as its planes, from one input or a collection of them."""
    is_one = isinstance(images, str | os.PathLike | Image) or _is_in_memory(images)
    inputs: list[str | Image] = []
    for each in [images] if is_one else images:
        if _is_in_memory(each):
            inputs += _planes_of(each, limits)
        else:
            inputs.append(each if isinstance(each, Image) else os.fspath(each))
    return inputs


def _is_in_memory(value: Any) -> bool:
    """Whether this is one such image, rather than a path or a collection of images."""
    if isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[0], np.ndarray):
        return True
    return isinstance(value, np.ndarray) or hasattr(value, "writeto")


def _planes_of(value: Any, limits: Limits) -> list[Image]:
    """Its planes, which share its pixels and still have its unit. Raises ``ConfigError`` if it is no image."""
    try:
        if hasattr(value, "writeto"):
            return _from_hdus(value if isinstance(value, list) else [value], limits)
        if isinstance(value, np.ndarray) or not hasattr(value[1], "items"):
            raise UnreadableImage("an array needs its FITS header; give it as (array, header)")
        return _from_array(value[0], _keywords(value[1]), "", limits, None)
    except UnreadableImage as error:
        raise ConfigError(f"Cannot use the {type(value).__name__} that was given as an image: {error}.") from None


def _from_hdus(hdus: Any, limits: Limits) -> list[Image]:
    """As in a file, the first with two sky axes is the image, and inherits the primary header's keywords."""
    objection = UnreadableImage("it holds no image")
    for hdu in (hdu for hdu in hdus if hdu.is_image and len(hdu.shape) >= 2):
        inherited = _keywords(hdus[0].header)
        if hdus[0].is_image and hdus[0].shape:
            inherited = {key: value for key, value in inherited.items() if not key.startswith(("C", "P", "BUNIT"))}
        header = inherited | _keywords(hdu.header)
        try:
            sky_axes(header)
        except UnreadableImage as error:
            objection = error
            continue
        table = next((each for each in hdus if each.name == "BEAMS"), None)
        name = getattr(hdus, "filename", lambda: None)()
        return _from_array(hdu.data, header, PurePath(name or "").name, limits, table)
    raise objection


def _keywords(header: Mapping[str, Any]) -> dict[str, Any]:
    history = header.get("HISTORY", ())
    lines = history.splitlines() if isinstance(history, str) else list(history)
    return {str(key).upper(): value for key, value in header.items()} | ({"HISTORY": lines} if lines else {})


def _from_array(array: Any, header: dict[str, Any], name: str, limits: Limits, beams: Any) -> list[Image]:
    if array.dtype.kind not in "iuf":
        raise UnreadableImage(f"its pixels are {array.dtype}, not real numbers")
    stated = [header.get(f"NAXIS{axis}") for axis in range(1, header.get("NAXIS", 0) + 1)]
    lengths = list(array.shape[::-1])
    if stated and None not in stated:
        # Axes of length 1 are often squeezed away, but any other cut would leave the header's coordinates wrong.
        if [n for n in stated if n != 1] != [n for n in lengths if n != 1]:
            raise UnreadableImage(f"its shape is {array.shape}, and its header describes {tuple(stated[::-1])}")
        lengths = stated
    header = header | {"NAXIS": len(lengths)} | {f"NAXIS{axis}": n for axis, n in enumerate(lengths, 1)}
    x, y = (len(lengths) - axis for axis in sky_axes(header))
    limits.enforce(pixels := lengths[-1 - x] * lengths[-1 - y], array.size // pixels)
    cube = np.moveaxis(array.reshape(lengths[::-1]), (y, x), (-2, -1))
    # The address follows the content, so that a second run knows the image, and two images never share one.
    url = f"memory:{zlib.crc32(np.ascontiguousarray(array).data):08x}{name and '/'}{name}"
    planes = planes_from_header(header, url, limits, beams=None if beams is None else beams_from_table(beams))
    return [Image(plane, cube[np.unravel_index(plane.index, cube.shape[:-2])]) for plane in planes]

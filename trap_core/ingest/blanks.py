"""Recognise the pixels that hold no sky."""

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.float32]
Mask = NDArray[np.bool_]

#: Values this far below the image's bright pixels are rounding dust.
_DUST = 1e-6
#: Dead pixels are a region if they fill a square or a line of these sizes. In quantised noise, scattered zeros are sky.
_SQUARE, _LINE = 4, 16
#: A region also takes the dead pixels within this many steps, which form its ragged rim.
_RIM = 4
_STRIP_PIXELS = 1 << 17


def mark_blanks(pixels: Pixels) -> None:
    """Turn infinities, and regions of zeros, of rounding dust or of a constant fill, into NaN, in place."""
    if pixels.size == 0:
        return
    limit, fills = _dust_limit(pixels), _fill_values(pixels)
    height = max(_STRIP_PIXELS // pixels.shape[1], 4 * _LINE)
    suspect = set()
    for start in range(0, len(pixels), height):
        strip = pixels[start : start + height]
        size = np.abs(strip)
        if not size.max() < np.inf:
            strip[size == np.inf] = np.nan
        if len(fills) or np.count_nonzero(size <= limit) >= _LINE // 2:
            suspect |= {start - height, start, start + height}
    # Each strip is judged with its surroundings, so none is changed until all are judged.
    starts = [start for start in suspect if 0 <= start < len(pixels)]
    found = [(start, _regions_in_strip(pixels, start, height, limit, fills)) for start in starts]
    for start, packed in found:
        if packed is not None:
            strip = pixels[start : start + height]
            strip[np.unpackbits(packed, count=strip.size).reshape(strip.shape).view(bool)] = np.nan


def _dust_limit(pixels: Pixels) -> np.float32:
    step = max(int(np.sqrt(pixels.size / 4096)), 1)
    sample = np.abs(pixels[::step, ::step])
    sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
    return np.float32(_DUST * sample[len(sample) * 98 // 100] if len(sample) else 0)


def _fill_values(pixels: Pixels) -> Pixels:
    """The values that repeat along a stretch of the image's border, as where a cut-out was padded."""
    border = np.concatenate([pixels[0], pixels[:, -1], pixels[-1, ::-1], pixels[::-1, 0]])
    starts = np.flatnonzero(np.append(True, border[1:] != border[:-1]))
    repeated = border[starts[np.diff(starts, append=len(border)) >= 2 * _LINE]]
    return np.unique(repeated[repeated != 0]) if len(repeated) else repeated


def _regions_in_strip(
    pixels: Pixels, start: int, height: int, limit: np.float32, fills: Pixels
) -> NDArray[np.uint8] | None:
    """The pixels of a strip that are to be blanked, as packed bits, if there are any."""
    first = max(start - _LINE - _RIM, 0)
    surroundings = pixels[first : start + height + _LINE + _RIM]
    dead = np.abs(surroundings) <= limit
    for fill in fills:
        dead |= surroundings == fill
    if np.count_nonzero(dead) < _LINE:
        return None
    region = _rectangles(dead, _SQUARE, _SQUARE) | _rectangles(dead, 1, _LINE) | _rectangles(dead, _LINE, 1)
    if not region.any():
        return None
    for _ in range(_RIM):
        for view in (region, region.T):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
        region &= dead
    return np.packbits(region[start - first : start - first + height])


def _rectangles(mask: Mask, rows: int, columns: int) -> Mask:
    """The pixels in wholly true rectangles, whose sides are powers of two."""
    result = mask.copy()
    steps = [
        (view, 1 << i) for view, side in ((result, rows), (result.T, columns)) for i in range(side.bit_length() - 1)
    ]
    for view, shift in steps:
        view[:-shift] &= view[shift:]
        view[-shift:] = False
    for view, shift in steps:
        view[shift:] |= view[:-shift]
    return result

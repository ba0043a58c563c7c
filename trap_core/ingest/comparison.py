"""What the pixels say of two planes whose headers describe one observation."""

import numpy as np
from numpy.typing import NDArray

from trap_core.checks.smoothness import beam_pixels, is_noise_map, is_smooth, roughness
from trap_core.contracts import Image
from trap_core.sky import Floats, Indices
from trap_core.sky.interpolation import bilinear

#: What may be left of the noise, as a share of it, when one copy is taken from the other. Lossy compression leaves
#: a few per cent, interpolation or smoothing up to half, and the noise of another scan all of it.
_MISFIT_ON_ONE_GRID = 0.15
_MISFIT_REGRIDDED = 0.6
_TILE_BEAMS = 6
_MOST_TILES = 48
_SOURCE_SIGMA = 8.0
#: Where the noise changes steeply it has high peaks too, but holes as deep beside them.
_SOURCE_OVER_HOLE = 2.5
_MOST_SOURCES = 12
#: Fewer sources than this may well be transients of another scan.
_SOURCES_THAT_STAY = 3
#: A residual's noise is at most this many times below its image's, which may be corrected for the primary beam.
_RESIDUAL_NOISE_FACTOR = 30
#: From the most like the sky to the least.
_KINDS = (
    None,
    _BACKGROUND := "a background map: smooth, with no noise",
    _NOISE := "a noise map: smooth and positive",
    _MODEL := "a model: sources with no noise between them",
    _PSF := "a PSF: symmetric, with a peak of 1",
    _BLANK := "blank",
)


def is_blank(image: Image) -> bool:
    return not image.rms > 0


def looks_like_sky(image: Image, sources: int) -> bool:
    """Whether there are this many clear sources in noise, as in no map of the noise, model, residual or PSF."""
    has_noise = not (is_blank(image) or is_smooth(image) or _is_model(image))
    return has_noise and not _is_psf(image) and len(_sources(image)[0]) >= sources


def by_product_kind(image: Image, twin: Image) -> str | None:
    """What the image is, as a phrase, if its twin is more like the sky than it is."""
    own, other = _kind(image, twin), _kind(twin, image)
    if own or other:
        return own if _KINDS.index(own) > _KINDS.index(other) else None
    # A map of errors has spikes that pass for sources, but no noise like that of a residual.
    if image.rms < twin.rms / _RESIDUAL_NOISE_FACTOR or not (twin.pixels < 0).any():
        return None
    missing = _missing_sources(image, twin)
    if not len(missing) or missing.mean() <= 0.6 or len(_sources(image)[0]) >= missing.sum():
        return None
    is_residual = missing.sum() >= _SOURCES_THAT_STAY or _share_noise(twin, image)
    return "a residual: it lacks the sources" if is_residual else None


def _kind(image: Image, twin: Image) -> str | None:
    """What the texture of its pixels says."""
    for kind, test in ((_BLANK, is_blank), (_PSF, _is_psf), (_MODEL, _is_model), (_NOISE, is_noise_map)):
        if test(image):
            return kind
    # Extended emission is smooth too, but keeps its noise.
    lag = 1.5 * beam_pixels(twin)
    is_background = is_smooth(image) and roughness(image.pixels, lag) < roughness(twin.pixels, lag) / 2
    return _BACKGROUND if is_background else None


def is_corrected_copy(image: Image, copy: Image) -> bool:
    """Of two copies, whether this is the other divided by a primary beam: nowhere fainter, and brighter in parts."""
    if image.plane.grid != copy.plane.grid or not _have_one_beam(image, copy) or is_blank(image) or is_blank(copy):
        return False
    factors = _factors(copy, image)
    factors = factors[np.isfinite(factors)]
    return len(factors) > 0 and bool(np.quantile(factors, 0.1) > 0.97 and np.quantile(factors, 0.9) > 1.03)


def are_copies(first: Image, second: Image) -> bool:
    """Whether the pixels agree, but for a smooth positive factor, a regridding or a slightly wider beam."""
    if is_blank(first) or is_blank(second):
        return is_blank(first) and is_blank(second)
    if np.array_equal(first.pixels, second.pixels, equal_nan=True):
        return True
    return _share_noise(first, second) and not (_lacks_a_source(first, second) or _lacks_a_source(second, first))


def _lacks_a_source(image: Image, twin: Image) -> bool:
    """Of two images with the same noise: whether a source of the twin is far fainter than the noise around it says."""
    x, y, _ = _sources(twin)
    offsets = np.append(0, 2 * beam_pixels(twin) * np.exp(2j * np.pi * np.arange(24) / 24))
    x, y = x[:, None] + np.rint(offsets.real).astype(np.intp), y[:, None] + np.rint(offsets.imag).astype(np.intp)
    with np.errstate(all="ignore"):
        ratios = _values_at(image, *_position_in(image, twin, x, y)) / _values_at(
            twin, x.astype(float), y.astype(float)
        )
    return any(row[0] < 0.4 * np.nanmedian(row[1:]) for row in ratios if np.isfinite(row[1:]).any())


def _share_noise(first: Image, second: Image) -> bool:
    """In most tiles, the second is the first times a positive plane."""
    return bool(np.mean(_factors(first, second) > 0) >= 0.5)


def _have_one_beam(first: Image, second: Image) -> bool:
    return abs(beam_pixels(first) / beam_pixels(second) - 1) < 0.02


def _factors(first: Image, second: Image) -> Floats:
    """The second over the first in some tiles; NaN where no plane of factors turns one into the other."""
    x, y = _tiles(first)
    other_x, other_y = _position_in(second, first, x, y)
    own, other = first.pixels[y, x].astype(float), _values_at(second, other_x, other_y)
    known = np.isfinite(own + other)
    enough = known.mean(axis=1) >= min(0.5, known.mean(axis=1).max())
    if not known.any():
        return np.array([np.nan])
    own, other, known, x, y = (each[enough] for each in (own, other, known, x, y))
    dx, dy = (each - each.mean(axis=1, keepdims=True) for each in (x, y))
    terms = np.where(known[..., None], np.stack([own, own * dx, own * dy], axis=-1), 0)
    factors = np.linalg.pinv(terms) @ np.where(known, other, 0)[..., None]
    left = np.where(known, other - (terms @ factors)[..., 0], np.nan)
    scatter = np.nanmedian(np.abs(other - np.nanmedian(other, axis=1, keepdims=True)), axis=1)
    on_one_grid = np.nanmax(np.abs([other_x - np.round(other_x), other_y - np.round(other_y)])) < 0.01
    limit = _MISFIT_ON_ONE_GRID if on_one_grid and _have_one_beam(first, second) else _MISFIT_REGRIDDED
    return np.where(np.nanmedian(np.abs(left), axis=1) <= limit * scatter, factors[:, 0, 0], np.nan)


def _tiles(image: Image) -> tuple[Indices, Indices]:
    """The x and y of the pixels of some tiles, one to a row, spread over what is not blank."""
    height, width = sides = _tile_shape(image)
    bottom, left = (
        np.unique(np.linspace(0, length - side, min(2 * length // side, 40), dtype=int))
        for length, side in zip(image.pixels.shape, sides, strict=True)
    )
    left, bottom = (each.ravel() for each in np.meshgrid(left, bottom))
    filled = np.flatnonzero(np.isfinite(image.pixels[bottom + height // 2, left + width // 2]))
    chosen = filled[:: len(filled) // _MOST_TILES + 1] if len(filled) else np.arange(len(left))
    down, across = np.indices(sides).reshape(2, -1)
    return left[chosen, None] + across, bottom[chosen, None] + down


def _tile_shape(image: Image) -> tuple[int, int]:
    side = int(np.clip(_TILE_BEAMS * beam_pixels(image), 16, 64))
    return min(side, image.pixels.shape[0]), min(side, image.pixels.shape[1])


def _position_in(target: Image, source: Image, x: Indices, y: Indices) -> tuple[Floats, Floats]:
    if target.plane.grid == source.plane.grid:
        return x.astype(float), y.astype(float)
    return target.plane.grid.to_pixel(*source.plane.grid.to_sky(x, y))


def _values_at(image: Image, x: Floats, y: Floats) -> Floats:
    """Bilinear between pixels, and NaN off the image."""
    return np.where(image.plane.grid.holds(x, y), bilinear(image.pixels, x, y), np.nan)


def _sources(image: Image) -> tuple[Indices, Indices, Floats]:
    """The x, y and local noise of the clearest peaks."""
    pixels, (height, width) = image.pixels, _tile_shape(image)
    bottoms, lefts = np.arange(0, pixels.shape[0], height), np.arange(0, pixels.shape[1], width)
    highest, lowest = (
        extreme.reduceat(np.array([extreme.reduce(pixels[row : row + height]) for row in bottoms]), lefts, axis=1)
        for extreme in (np.fmax, np.fmin)
    )
    # A tile's lowest value stands for its noise, which rises steeply towards the edge of a corrected image.
    with np.errstate(all="ignore"):
        contrast = np.nan_to_num(highest / np.abs(lowest)).ravel()
    found = []
    for tile in np.argsort(-contrast)[: min(3 * _MOST_SOURCES, np.count_nonzero(contrast > 0))]:
        bottom, left = bottoms[tile // len(lefts)], lefts[tile % len(lefts)]
        part = pixels[bottom : bottom + height, left : left + width]
        y, x = np.add(np.unravel_index(np.nanargmax(part), part.shape), (bottom, left))
        is_peak = pixels[y, x] >= np.nanmax(_around(pixels, x, y, 1))
        stands_out = is_peak and pixels[y, x] > -_SOURCE_OVER_HOLE * np.nanmin(
            _around(pixels, x, y, max(height, width))
        )
        if stands_out and pixels[y, x] > _SOURCE_SIGMA * (noise := _noise_at(image, x, y)):
            found.append((x, y, noise))
        if len(found) == _MOST_SOURCES:
            break
    x, y, noise = np.reshape(found, (-1, 3)).T
    return x.astype(np.intp), y.astype(np.intp), noise


def _missing_sources(image: Image, twin: Image) -> NDArray[np.bool_]:
    """For each source of the twin that the image covers, whether it is absent: in flux, and against the noise."""
    x, y, twin_noise = _sources(twin)
    own_x, own_y = _position_in(image, twin, x, y)
    flux, twin_flux = _values_at(image, own_x, own_y), twin.pixels[y, x]
    covered = np.flatnonzero(np.isfinite(flux))
    noise = np.array([_noise_at(image, round(own_x[n]), round(own_y[n])) for n in covered])
    flux, twin_flux, twin_noise = flux[covered], twin_flux[covered], twin_noise[covered]
    return np.asarray((flux + 2 * noise < 0.6 * twin_flux) & (flux * twin_noise < 0.3 * twin_flux * noise))


def _noise_at(image: Image, x: int, y: int) -> float:
    values = _around(image.pixels, x, y, max(_tile_shape(image)))
    values = values[np.isfinite(values)]
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _around(pixels: NDArray[np.float32], x: int, y: int, reach: int) -> NDArray[np.float32]:
    return pixels[max(y - reach, 0) : y + reach + 1, max(x - reach, 0) : x + reach + 1]


def _is_psf(image: Image) -> bool:
    rows, columns = image.pixels.shape
    for y, x in {(rows // 2, columns // 2), ((rows - 1) // 2, (columns - 1) // 2)}:
        if abs(image.pixels[y, x] - 1) < 0.01:
            part = _around(image.pixels, x, y, min(*_tile_shape(image), x, y, columns - 1 - x, rows - 1 - y))
            is_peak = np.nanmax(part) == image.pixels[y, x] and np.nanmin(part) < 0.5
            # The wings of a Gaussian are blanked as rounding errors.
            part = np.nan_to_num(part)
            return bool(is_peak and np.median(np.abs(part - part[::-1, ::-1])) <= 0.1 * np.median(np.abs(part)))
    return False


def _is_model(image: Image) -> bool:
    """The zeros between a model's sources are blanked, which leaves specks, or islands that fall to nothing."""
    stride = max(1, max(image.pixels.shape) // 1024)
    pixels = image.pixels[::stride]
    known = np.isfinite(pixels)
    if known.mean() > 0.9 or not known.any():
        return False
    shore = np.concatenate(
        [pixels[:, :-1][known[:, :-1] & ~known[:, 1:]], pixels[:, 1:][known[:, 1:] & ~known[:, :-1]]]
    )
    if known.mean() < 0.1 and (len(shore) > known.sum() / 3 or not (pixels < 0).any()):
        return True
    if not len(shore) or (pixels < 0).sum() > known.sum() / 4:
        return False
    return bool(np.median(np.abs(shore)) < 1e-3 * np.quantile(np.abs(pixels[known]), 0.99))

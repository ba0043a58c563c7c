"""What is left at a place when the images of one time are taken from those of another, in a common beam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from trap_core import sky
from trap_core.contracts import Image, ImageContext, StepView, Window
from trap_core.sky import Floats

#: Half the side of a difference image, in beams. It must hold enough beams to give its own noise and show a stripe.
HALF_BEAMS = 10
#: Its pixels per beam. It is laid out in units of the common beam, which is therefore round.
SAMPLES = 3
#: The smooth background of a place is taken between these distances from it, in beams.
_RING = 1.5, 2.5
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_SIGMA_PER_MAD = 1.4826
_MOST_IMAGES = 4
#: An image is left out if, in the common beam, it would be this many times noisier than the best on its side.
_NOISIER = 2.5
#: Or if it would widen the common beam's area by more than this factor.
_WIDER = 1.5
_AXIS = np.arange(-HALF_BEAMS * SAMPLES, HALF_BEAMS * SAMPLES) / SAMPLES
#: Each pixel's place, in beams from the middle.
GRID = np.array(np.meshgrid(_AXIS, _AXIS))


class Bump(NamedTuple):
    """A change of the beam's shape. Fluxes are in Jy/beam."""

    #: In beams from the middle of the difference image.
    place: Floats
    #: Above the smooth background of the difference.
    change: float
    #: The compact flux at that place, before or without the change.
    before: float
    #: The largest compact flux within a beam that both times have.
    steady: float
    #: The smooth emission under it.
    diffuse: float


@dataclass(frozen=True, eq=False)
class Difference:
    """Two mean images about a position, in Jy per common beam, NaN where blank."""

    ra: float
    dec: float
    #: Turns a step in beams into arcseconds east and north.
    axes: Floats
    during: Floats
    baseline: Floats
    during_ids: tuple[int, ...]
    baseline_ids: tuple[int, ...]
    #: The noise that the images' own maps predict.
    expected_noise: float
    #: The best few images of each side, and the noise of each. A mean hides what changes from one to the next.
    singles: Floats
    single_noise: Floats

    @cached_property
    def pixels(self) -> Floats:
        difference = self.during - self.baseline
        return np.asarray(difference - _median(difference))

    @cached_property
    def noise(self) -> float:
        """Measured here, since maps take bright emission for noise, and steady artefacts cancel in a difference."""
        measured = _SIGMA_PER_MAD * _median(np.abs(self.pixels))
        # Both are estimates of one number, unless they are far apart.
        return math.sqrt(measured * self.expected_noise) if 0.8 < measured / self.expected_noise < 1 else measured

    def position(self, place: Floats) -> tuple[float, float]:
        ra, dec = sky.shifted(self.ra, self.dec, *(self.axes @ place))
        return float(ra), float(dec)

    def place(self, ra: Floats | float, dec: Floats | float) -> Floats:
        return np.asarray(np.linalg.solve(self.axes, np.array(sky.offsets(self.ra, self.dec, ra, dec))), float)

    def sample(self, places: Floats) -> Floats:
        """The difference at places in beams, x and y along the first axis; NaN outside."""
        return _sampled(self.pixels, places)

    def strongest(self, reach: float, sign: int = 0) -> Bump | None:
        """The largest rise or fall, or that of one ``sign``, within so many beams of the middle."""
        near = distance_from(np.zeros(2)) <= reach
        values = self.pixels - _ring_level(self.pixels, np.zeros(2))
        size = np.where(near & np.isfinite(values), values * sign if sign else np.abs(values), -np.inf)
        row, column = np.unravel_index(size.argmax(), size.shape)
        if not size[row, column] > 0:
            return None
        # The top of a parabola through the neighbours on each axis.
        around = np.array([values[row, column - 1 : column + 2], values[row - 1 : row + 2, column]])
        curvature = 2 * around[:, 1] - around[:, 0] - around[:, 2]
        with np.errstate(all="ignore"):
            shift = np.nan_to_num((around[:, 2] - around[:, 0]) / (2 * curvature))
        return self.bump_at(GRID[:, row, column] + np.where(np.abs(shift) <= 0.5, shift, 0) / SAMPLES)

    def bump_at(self, place: Floats) -> Bump | None:
        """``None`` where the pixels are blank."""
        change = float(_sampled(self.pixels, place)) - _ring_level(self.pixels, place)
        if not math.isfinite(change):
            return None
        level, within_a_beam = _ring_level(self.baseline, place), distance_from(place) <= 1
        steady = np.fmax.reduce(np.minimum(self.during, self.baseline)[within_a_beam]) - level
        diffuse = level - _median(self.baseline)
        return Bump(place, change, float(_sampled(self.baseline, place)) - level, max(steady, 0), abs(diffuse))


def distance_from(place: Floats) -> Floats:
    return np.asarray(np.hypot(GRID[0] - place[0], GRID[1] - place[1]))


_made: WeakKeyDictionary[StepView, dict[object, Difference | None]] = WeakKeyDictionary()


def difference(
    view: StepView, source: int, during: Sequence[int], baseline: Sequence[int], every: bool = False
) -> Difference | None:
    """About a source, from the best of the images on each side. ``None`` if one side has no pixels there.

    A rule and the flags that ask for the same images get the same object. With ``every``, as many are used as
    are named, which a change that is faint in each image needs.
    """
    made, key = _made.setdefault(view, {}), (source, tuple(during), tuple(baseline))
    if key not in made:
        found = made[key] = subtract(
            view, float(view.sources.ra[source]), float(view.sources.dec[source]), during, baseline, every
        )
        if found:
            made[source, found.during_ids, found.baseline_ids] = found
    return made[key]


class _Look(NamedTuple):
    """How one image shows a position."""

    image: ImageContext
    pixel: Floats
    #: Turns a step in pixels into arcseconds east and north.
    jacobian: Floats
    #: The covariance, in arcseconds east and north, of a point source.
    beam: Floats
    gain: float
    rms: float

    @property
    def area(self) -> float:
        return math.sqrt(np.linalg.det(self.beam))


def _look(image: ImageContext, ra: float, dec: float) -> _Look:
    grid, calibration, position = image.plane.grid, image.calibration, (np.array([ra]), np.array([dec]))
    x, y = (float(each[0]) for each in grid.to_pixel(*calibration.apparent(grid, *position)))
    jacobian = grid.jacobian(x, y)
    beam = jacobian @ image.beam.pixel_covariance(grid, x, y) @ jacobian.T * calibration.smearing
    gain = calibration.smearing / float(calibration.at(grid, *position).flux_scale[0])
    return _Look(image, np.array([x, y]), jacobian, beam, gain, float(image.maps.rms_at(x, y)) * gain)


class Images(Protocol):
    """The part of a ``StepView`` that a difference needs, so that one can be made again from an archive."""

    def image(self, image_id: int) -> ImageContext: ...

    def cutout(self, image: ImageContext, window: Window) -> Image | None: ...


def subtract(
    view: Images, ra: float, dec: float, during: Sequence[int], baseline: Sequence[int], every: bool
) -> Difference | None:
    sides = [[_look(view.image(image_id), ra, dec) for image_id in side] for side in (during, baseline)]
    sides = [[look for look in side if look.rms > 0 and look.area > 0] for side in sides]
    if not all(sides):
        return None
    area = max(min(side, key=lambda look: look.rms * look.area**0.5).area for side in sides)
    chosen = [_best_readable(view, side, area, len(side) if every else _MOST_IMAGES) for side in sides]
    if not all(chosen):
        return None

    common = _common_beam([look.beam for side in chosen for look, _ in side])
    variances, vectors = np.linalg.eigh(common)
    axes = vectors * np.sqrt(variances) @ vectors.T * _FWHM_PER_SIGMA
    means, noise, singles, single_noise = [], 0.0, [], []
    for side in chosen:
        stack = np.array([_in_common_beam(look, *part, axes) for look, part in side])
        weights = np.array([_noise_in(look, math.sqrt(variances.prod())) ** -2 for look, _ in side])
        known = np.isfinite(stack) * weights[:, None, None]
        # Where only a small share of the weight is left, the mean would be too noisy.
        total = np.where(known.sum(axis=0) >= weights.sum() / 3, known.sum(axis=0), np.nan)
        means.append((np.nan_to_num(stack) * known).sum(axis=0) / total)
        noise += 1 / weights.sum()
        singles.append(stack[:_MOST_IMAGES])
        single_noise.append(weights[:_MOST_IMAGES] ** -0.5)
    during_ids, baseline_ids = (tuple(sorted(look.image.image_id for look, _ in side)) for side in chosen)
    each = np.concatenate(singles), np.concatenate(single_noise)
    result = Difference(ra, dec, axes, means[0], means[1], during_ids, baseline_ids, math.sqrt(noise), *each)
    return result if result.noise > 0 and np.isfinite(result.sample(np.zeros(2))) else None


def _noise_in(look: _Look, area: float) -> float:
    """After smoothing to a beam of this area, for noise whose autocorrelation is the image's beam."""
    growth = max(area / look.area, 1)
    return look.rms * growth / math.sqrt(2 * growth - 1)


def _best_readable(
    view: Images, looks: list[_Look], area: float, most: int
) -> list[tuple[_Look, tuple[Floats, Floats]]]:
    """The most telling images, each with a cut-out and the position's pixel in it."""

    def cost(look: _Look) -> float:
        return _noise_in(look, area) * max(look.area / area, 1)

    chosen: list[tuple[_Look, tuple[Floats, Floats]]] = []
    for look in sorted(looks, key=cost):
        if chosen and (cost(look) > _NOISIER * cost(chosen[0][0]) or look.area > _WIDER * max(area, chosen[0][0].area)):
            continue
        # Wide enough for the whole grid in any likely common beam.
        reach = (
            (HALF_BEAMS + 1)
            * look.image.beam.in_pixels(look.image.plane.grid)[0]
            * math.sqrt(_WIDER * max(area / look.area, 1))
        )
        (left, bottom), (right, top) = np.maximum(look.pixel - reach, 0), look.pixel + reach + 1
        rows, columns = look.image.plane.grid.shape
        window = Window(int(left), min(int(right), columns), int(bottom), min(int(top), rows))
        if look.image.searched.holds(*look.pixel) and (part := view.cutout(look.image, window)):
            chosen.append((look, (part.pixels.astype(float), look.pixel - (window.x_start, window.y_start))))
        if len(chosen) == most:
            break
    return chosen


def _common_beam(beams: list[Floats]) -> Floats:
    """A small beam to which each of these can be smoothed: each in turn widens it only along the axes that need it."""
    common, *others = sorted(beams, key=lambda beam: -np.linalg.det(beam))
    for beam in others:
        root = np.linalg.cholesky(common)
        ratios, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, beam).T))
        common = root @ (vectors * np.maximum(ratios, 1)) @ vectors.T @ root.T
    return common


def _in_common_beam(look: _Look, pixels: Floats, centre: Floats, axes: Floats) -> Floats:
    from scipy import fft, ndimage

    inverse, blank = np.linalg.inv(look.jacobian), np.isnan(pixels)
    common = axes @ axes.T / _FWHM_PER_SIGMA**2
    kernel = inverse @ (common - look.beam) @ inverse.T
    # Blank margins keep one side from wrapping round to the other.
    shape = [fft.next_fast_len(size + 2 + int(4 * math.sqrt(max(kernel.max(), 0))), True) for size in pixels.shape]
    along_x, along_y = 2 * np.pi * fft.rfftfreq(shape[1]), 2 * np.pi * fft.fftfreq(shape[0])[:, None]
    taper = np.exp(
        -0.5 * (kernel[0, 0] * along_x**2 + 2 * kernel[0, 1] * along_x * along_y + kernel[1, 1] * along_y**2)
    )
    # Dividing by the cubic B-spline's own response makes the result its coefficients.
    taper *= 9 / ((2 + np.cos(along_x)) * (2 + np.cos(along_y)))
    level = _median(pixels[::4, ::4])
    smooth = fft.irfft2(fft.rfft2(np.where(blank, 0, pixels - level), shape) * taper, shape)

    x, y = np.tensordot(inverse @ axes, GRID, 1) + centre[:, None, None]
    values = ndimage.map_coordinates(smooth, [y, x], order=3, prefilter=False, mode="nearest")
    # Near a blank or an edge, smoothing has mixed in zeros.
    margin = 1 + int(1.5 * math.sqrt(max(kernel.max(), 0)))
    rows, columns = np.rint(y).astype(int), np.rint(x).astype(int)
    inside = (
        (np.minimum(rows, columns) >= margin) & (rows < len(pixels) - margin) & (columns < pixels.shape[1] - margin)
    )
    if blank.any():
        inside[inside] = ~ndimage.maximum_filter(blank, 2 * margin + 1)[rows[inside], columns[inside]]
    return np.where(inside, values * look.gain * math.sqrt(np.linalg.det(common)) / look.area, np.nan)


def _sampled(pixels: Floats, places: Floats) -> Floats:
    """By cubic convolution (Keys 1981), which keeps the height of a peak and lets a blank spoil only its neighbours."""
    index = (np.asarray(places) + HALF_BEAMS) * SAMPLES
    first = np.floor(index).astype(int)
    t = (index - first)[..., None]
    along_x, along_y = np.concatenate([t**3, t**2, t, t**0], axis=-1) @ _KEYS
    columns, rows = np.clip(first[..., None] + np.arange(-1, 3), 0, len(pixels) - 1)
    values = np.einsum("...i,...ij,...j", along_y, pixels[rows[..., None], columns[..., None, :]], along_x)
    return np.where(((first >= 1) & (first < len(pixels) - 2)).all(axis=0), values, np.nan)


_KEYS = np.array([[-1, 3, -3, 1], [2, -5, 4, -1], [-1, 0, 1, 0], [0, 2, 0, 0]]) / 2


def _ring_level(pixels: Floats, place: Floats) -> float:
    distance = distance_from(place)
    return _median(pixels[(distance >= _RING[0]) & (distance <= _RING[1])])


def _median(values: Floats) -> float:
    """Of the finite values; 0 if there are none."""
    values = values[np.isfinite(values)]
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0

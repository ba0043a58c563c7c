"""Doubts from the pixels: what the difference image shows at other places, and whether the bump is like the beam."""

import math
from collections.abc import Iterator

import numpy as np

from trap_core import sky
from trap_core.builtin.difference import HALF_BEAMS, Difference, difference, distance_from
from trap_core.builtin.flags.uncompared import uncompared
from trap_core.config import Config
from trap_core.contracts import Doubt, Nominee, StepView
from trap_core.sky import Floats

#: Beyond this many beams a point source adds nothing.
_CLEAR = 1.4
_ANGLES = np.arange(48) * np.pi / 48
_DIRECTIONS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])[..., None]
#: An artefact is taken to reach this many times the scatter that its surroundings show beyond the noise.
_TAIL = 5.0
#: A lobe of the opposite sign that is this share of a change explains all of it.
_ALIKE_LOBES = 0.65
#: The lobes of a residual lie within this many beams of each other.
_HOLE_BEAMS = 1.5
#: So many of the bright sources are examined, those whose sidelobes would be highest.
_BRIGHT_NEIGHBOURS = 3


def artefacts(nominee: Nominee, view: StepView, config: Config) -> Iterator[Doubt]:
    image, source = view.image(nominee.image_id), nominee.source
    position = nominee.position or (view.sources.ra[source], view.sources.dec[source])
    found = None
    if config.transients.compare_pixels:
        during, baseline = nominee.during or (nominee.image_id,), nominee.baseline
        if not baseline:
            earlier = view.earlier_images(image, np.array([source]))
            baseline = tuple(each.image.image_id for each in earlier if each.image.image_id not in during)
        found = difference(view, source, during, baseline, every=bool(nominee.baseline))
    yield _near_bright(nominee, view, found, position, config)
    if found is None:
        yield from uncompared(nominee, view)
        return
    place, sign = found.place(*position), math.copysign(1, nominee.change)
    yield _stripe(found, place)
    yield _sidelobes(found, place)
    yield _wrong_shape(found, place, sign)
    # Stokes V may be negative. With the mean sky subtracted a real dip is a hole too, but its source is never detected.
    holes_count = image.plane.stokes != "V" and (sign > 0 or view.sources.n_detections[source])
    holes = _holes(found, place) if holes_count else []
    yield from _negative(found, place, nominee.change, holes, config.flags.negative_sigma)


def _negative(
    found: Difference, place: Floats, change: float, holes: list[tuple[float, float]], least_sigma: float
) -> Iterator[Doubt]:
    """The deepest lobe of the opposite sign, in the difference or among the ``holes`` of single images."""
    opposite = -np.fmin.reduce(math.copysign(1, change) * found.pixels[distance_from(place) <= 3], initial=0)
    lobes = [(lobe, noise) for lobe, noise in [(opposite, found.noise), *holes] if lobe >= least_sigma * noise]
    if lobes:
        lobe, noise = max(lobes)
        # A shift makes two equal lobes, which an error of gain unbalances a little. So lobes that are alike cancel.
        likeness = lobe / max(abs(change), lobe)
        yield Doubt("negative", lobe / noise, lobe * max(1, _ALIKE_LOBES**-2 * likeness))


def _holes(found: Difference, place: Floats) -> list[tuple[float, float]]:
    """How far each image falls below zero beside the change, with its noise.

    The residual of a subtracted source has lobes that turn from image to image, and cancel in a mean. A bowl that
    is always there does not count, nor a hole that is small beside a steady source.
    """
    near = distance_from(place) <= _HOLE_BEAMS
    during, baseline = found.during[near], found.baseline[near]
    depths = np.fmax.reduce(np.minimum(np.maximum(during, baseline), 0) - found.singles[:, near], axis=1, initial=0)
    steady = np.fmax.reduce(np.minimum(during, baseline), initial=0)
    return [(depth, noise) for depth, noise in zip(depths, found.single_noise, strict=True) if depth > steady]


def _near_bright(
    nominee: Nominee, view: StepView, found: Difference | None, position: tuple[float, float], config: Config
) -> Doubt:
    """A bright source's errors are alike all round it, so the pixels at the same distance measure them."""
    settings, image, size = config.flags, view.image(nominee.image_id), max(abs(nominee.change), 1e-30)
    measured = [each for each in view.new_points if each.image.image_id == image.image_id]
    sources = np.concatenate([np.empty(0, np.intp), *(each.sources for each in measured)])
    flux = np.concatenate([np.empty(0), *(each.points.peak_flux for each in measured)])
    bright = (flux >= settings.bright_ratio * size) & (sources != nominee.source)
    sources, flux = sources[bright], flux[bright]
    ra, dec = view.sources.ra[sources], view.sources.dec[sources]
    beams = sky.separation(*position, ra, dec) * sky.ARCSEC_PER_DEGREE / image.beam.major
    doubts = [Doubt("near_bright", 0, 0)]
    for n in np.argsort(-flux / np.maximum(beams, 1))[:_BRIGHT_NEIGHBOURS]:
        share = flux[n] / settings.bright_ratio
        if found is None:
            explains = share / max(beams[n] / settings.bright_beams, 1) ** 2
        else:
            explains = _round_neighbour(found, found.place(*position), found.place(ra[n], dec[n]), share)
        doubts.append(Doubt("near_bright", flux[n] / size, explains, int(sources[n])))
    return max(doubts, key=lambda doubt: doubt.explains)


def _beyond_noise(values: Floats, noise: float, independent: Floats | float, allowance: float) -> Floats:
    """The rms along the last axis over what noise may give: ``allowance`` σ above its mean for so many samples."""
    known = np.isfinite(values)
    share = known.mean(axis=-1)
    rms = np.sqrt(np.where(known, values**2, 0).sum(axis=-1) / np.maximum(known.sum(axis=-1), 1))
    expected = noise * (1 + allowance / np.sqrt(2 * np.maximum(independent * share, 1)))
    return np.asarray(np.sqrt(np.maximum(rms**2 - expected**2, 0)))


def _without_peaks(values: Floats, count: int) -> Floats:
    """The largest few along the last axis are lowered to the next, since one other real event is no stripe."""
    size = np.abs(values)
    return np.asarray(np.minimum(size, -np.sort(-size, axis=-1)[..., count : count + 1]))


def _stripe(found: Difference, place: Floats) -> Doubt:
    """The straight line through the change on which the difference is roughest. Its source may lie off the image."""
    steps = np.arange(_CLEAR, HALF_BEAMS - 1, 0.4)
    values = found.sample(place[:, None, None] + _DIRECTIONS * np.concatenate([-steps, steps]))
    excess = _beyond_noise(_without_peaks(values, 4), found.noise, 2 * (steps[-1] - steps[0]), 1.5)
    east, north = found.axes @ _DIRECTIONS[:, excess.argmax(), 0]
    return Doubt("stripe", math.degrees(math.atan2(east, north)) % 180, _TAIL / 2 * float(excess.max()))


def _sidelobes(found: Difference, place: Floats) -> Doubt:
    """The difference is rougher close to the change than further out."""
    distance = distance_from(place)
    values = found.pixels[(distance >= _CLEAR) & (distance <= 4)]
    excess = float(_beyond_noise(_without_peaks(values - np.nanmedian([0, *values]), 30), found.noise, 40, 1))
    return Doubt("sidelobes", math.hypot(excess, found.noise) / found.noise, _TAIL / 2 * excess)


def _wrong_shape(found: Difference, place: Floats, sign: float) -> Doubt:
    """A piece of a ridge or of a wide patch is still there a beam away, where a point source has fallen to 6%."""
    steps = np.array([-1.2, -0.9, 0.9, 1.2])
    middle = sign * float(found.sample(place))
    level = sign * np.nanmedian([0, *found.pixels[np.abs(distance_from(place) - 2) <= 0.5]])
    sides = (
        sign * found.sample(place[:, None, None] + _DIRECTIONS * steps)
        - level
        - (middle - level) * 0.5 ** (4 * steps**2)
    )
    height = float(np.fmax.reduce(sides.mean(axis=-1), initial=0))
    # Noise alone reaches twice its rms about once in two hundred. A patch two beams wide is a quarter as high there.
    return Doubt("extended", height / found.noise, 4 * max(height - 2 * found.noise, 0))


def _round_neighbour(found: Difference, place: Floats, centre: Floats, at_one_beam: float) -> float:
    radius = float(np.hypot(*(place - centre)))
    turns = math.atan2(*(place - centre)[::-1]) + np.arange(_CLEAR, min(math.pi * radius, HALF_BEAMS), 0.4) / max(
        radius, 0.1
    ) * [[1], [-1]]
    values = found.sample(centre[:, None] + radius * np.array([np.cos(turns.ravel()), np.sin(turns.ravel())]))
    measured = float(_beyond_noise(values, found.noise, 0.4 * len(values), 1)) if len(values) else 0.0
    # Close in there are too few beams to measure, so the error is taken to fall off like a sidelobe's square.
    return max(_TAIL / 2 * measured, at_one_beam / max(radius, 1) ** 2)

"""Whether the bright compact sources of an image have the shape of its stated beam."""

import math

import numpy as np
from numpy.typing import NDArray

from trap_core.contracts import Flag, Image, Measurements
from trap_core.contracts.image import FWHM_PER_SIGMA
from trap_core.sky import Floats

_LEAST_SIGMA = 20
_FEWEST, _MOST = 3, 16
_LONGEST_REACH_PIXELS = 12
#: Sources contradict the beam if they are this many times wider or narrower in some direction...
_CONTRADICTION = 1.25
#: ...and if they agree with each other to this factor, as resolved ones do not.
_AGREEMENT = 1.12


def beam_warning(image: Image, found: Measurements) -> str | None:
    """A sentence with both beams, if the sources contradict the stated one."""
    beam, grid = image.plane.beam, image.plane.grid
    bright = np.flatnonzero((found.significance > _LEAST_SIGMA) & (found.flags & Flag.EDGE == 0))
    if beam is None or len(bright) < _FEWEST:
        return None
    bright = bright[np.argsort(-found.significance[bright])[:_MOST]]
    x, y = grid.to_pixel(found.ra[bright], found.dec[bright])
    reach = min(math.ceil(beam.in_pixels(grid)[0]), _LONGEST_REACH_PIXELS)
    fitted, shapes = _shapes(image, x, y, reach)
    if len(shapes) < _FEWEST:
        return None
    x, y = x[fitted], y[fitted]
    widths = _widths(shapes, beam.pixel_covariance(grid, x, y))
    compact = np.argsort(widths.prod(axis=1))[: max(_FEWEST, len(widths) // 2)]
    if np.abs(np.log(np.median(widths[compact], axis=0))).max() < math.log(_CONTRADICTION):
        return None
    typical = np.median(shapes[compact], axis=0)
    if np.linalg.det(typical) <= 0 or np.abs(np.log(_widths(shapes[compact], typical))).max(axis=1).mean() > math.log(
        _AGREEMENT
    ):
        return None
    jacobian = grid.jacobian(x[compact[0]], y[compact[0]])
    variances, axes = np.linalg.eigh(jacobian @ typical @ jacobian.T)
    minor, major = FWHM_PER_SIGMA * np.sqrt(variances)
    return (
        f"The beam is stated as {beam.major:.3g}″ × {beam.minor:.3g}″ at {beam.angle % 180:.0f}°, but bright compact "
        f"sources are {major:.3g}″ × {minor:.3g}″ at {math.degrees(math.atan2(*axes[:, 1])) % 180:.0f}°; "
        "unless they are smeared, set image.beam_major, image.beam_minor and image.beam_angle."
    )


def _shapes(image: Image, x: Floats, y: Floats, reach: int) -> tuple[NDArray[np.bool_], Floats]:
    """Which sources could be fitted, and their covariances in pixels: the log of a Gaussian is a parabola."""
    dy, dx = (np.indices((2 * reach + 1,) * 2) - reach).reshape(2, -1)
    rows, columns = (
        np.clip(np.rint(centre).astype(int)[:, None] + offset, 0, length - 1)
        for centre, offset, length in zip((y, x), (dy, dx), image.pixels.shape, strict=True)
    )
    values = np.nan_to_num(image.pixels[rows, columns]).astype(float)
    with np.errstate(all="ignore"):
        values /= values[:, [len(dx) // 2]]
    usable = (values > 0.2) & (values < 2)
    terms = np.stack([np.ones(len(dx)), dx, dy, dx * dx, dx * dy, dy * dy], axis=1)
    weighted = np.where(usable, values**2, 0)[:, None, :] * terms.T
    normal = weighted @ terms + 1e-9 * np.eye(6)
    *_, xx, xy, yy = np.linalg.solve(normal, weighted @ np.log(np.where(usable, values, 1))[..., None])[..., 0].T
    fitted = (usable.sum(axis=1) >= 8) & (xx < 0) & (4 * xx * yy - xy**2 > 1e-12)
    return fitted, np.linalg.inv(-np.array([[2 * xx, xy], [xy, 2 * yy]]).T[fitted])


def _widths(shapes: Floats, reference: Floats) -> Floats:
    """The least and the greatest ratio, over all directions, of each shape's width to the reference's."""
    relative = np.linalg.solve(np.broadcast_to(reference, shapes.shape), shapes)
    mean = np.trace(relative, axis1=1, axis2=2) / 2
    spread = np.sqrt(np.maximum(mean**2 - np.linalg.det(relative), 0))
    return np.asarray(np.sqrt(np.stack([mean - spread, mean + spread], axis=1)))

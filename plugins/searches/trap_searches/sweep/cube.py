"""One tile of many images, which is read an image at a time and is never in memory as a whole."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trap_core.contracts import ImageContext, ReadPixels, SkyGrid
from trap_core.sky import Floats, Indices
from trap_searches.regridding import Nodes, Pixels, Placement, repeated
from trap_searches.sweep import kernels

#: A smaller offset, in beams, lowers a peak by under 3%.
_TOLERANCE = 0.1
_BATCH = 16
#: Interpolated images are kept for the next pass, up to so many bytes.
_KEPT_BYTES = 100 * 2**20


class Filtered(NamedTuple):
    """Maps of the tile."""

    #: The weighted mean, in Jy/beam; its inverse variance; and the number of images.
    mean: Pixels
    weight: Pixels
    n_images: Pixels
    #: The largest size of the mean within about a beam.
    steady: Pixels
    #: The σ of the best box.
    box: Pixels
    chi_square: Pixels


def is_tied(image: ImageContext) -> bool:
    """A few calibrators may be residuals of subtracted sources, whose wandering says nothing of the image."""
    return bool(np.isfinite(image.calibration.flux_scatter))


class Cube:
    def __init__(self, images: Sequence[ImageContext], read: ReadPixels, grid: SkyGrid, beam_pixels: float) -> None:
        self.grid, self._read, self._beam_pixels = grid, read, beam_pixels
        self._nodes = Nodes(grid, 16 if beam_pixels < 4 else 32)
        placed = (Placement(image, self._nodes, _TOLERANCE, is_tied(image)) for image in images)
        self.placements = [each for each in placed if each.window]
        self.images = [each.image for each in self.placements]
        #: The ids of the images whose pixels could not be had.
        self.gone: set[int] = set()
        self._kept: dict[int, Pixels] = {}

    def filter(self, subtraction_error: float) -> Filtered:
        """Two passes: the first takes each pixel's mean, and the second filters what is left."""
        from scipy import ndimage

        shape, spacing, count = self.grid.shape, self._nodes.spacing, len(self.placements)
        sums = np.zeros((3, *shape), np.float32)
        for placement, pixels in self._planes():
            kernels.add_to_mean(pixels, placement.maps, spacing, sums)
        per_weight = np.divide(1, sums[1], out=np.zeros(shape, np.float32), where=sums[1] > 0)
        mean = sums[0] * per_weight
        steady = ndimage.maximum_filter(np.abs(mean), 2 * round(1.1 * self._beam_pixels) + 1)

        scene = np.array([mean, per_weight, (subtraction_error * steady) ** 2], np.float32)
        blocks = np.zeros((shape[0], max(count - 1, 1).bit_length(), 2, shape[1]), np.float32)
        found, batch = np.zeros((2, *shape), np.float32), np.empty((min(_BATCH, count), *shape), np.float32)
        for n, (_, pixels) in enumerate(self._planes()):
            batch[n % _BATCH] = pixels
            if (n + 1) % _BATCH == 0 or n + 1 == count:
                first = n - n % _BATCH
                maps = np.array([each.maps for each in self.placements[first : n + 1]])
                kernels.filter_batch(batch[: len(maps)], maps, spacing, first, count, scene, blocks, found)
        return Filtered(mean, sums[1], sums[2], steady, np.sqrt(found[0]), found[1])

    def curves(self, rows: Indices, columns: Indices) -> tuple[Pixels, Floats]:
        """A third pass. Gives values by pixel, its 3 × 3 neighbours and image; and weights by pixel and image."""
        values = np.zeros((len(self.placements), len(rows), 9), np.float32)
        weights = np.zeros(values.shape[:2], np.float32)
        for n, (placement, pixels) in enumerate(self._planes()):
            kernels.gather(pixels, placement.maps, self._nodes.spacing, rows, columns, values[n], weights[n])
        return values.transpose(1, 2, 0), np.ascontiguousarray(weights.T, float)

    def _planes(self) -> Iterator[tuple[Placement, Pixels]]:
        for placement in self.placements:
            image = placement.image
            if (pixels := self._kept.get(image.image_id)) is None:
                if (pixels := placement.read(self._read)) is None:
                    self.gone.add(image.image_id)
                    pixels = np.full(self.grid.shape, np.nan, np.float32)
                elif (mask := repeated(image, self.images, self.grid)) is not None:
                    pixels = np.where(mask, np.float32(np.nan), pixels)
                if placement.is_interpolated and (len(self._kept) + 1) * pixels.nbytes <= _KEPT_BYTES:
                    self._kept[image.image_id] = pixels
            yield placement, pixels

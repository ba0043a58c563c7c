"""Compact descriptions of an image's noise and of the area that was searched."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trap_core.contracts.grid import Window
from trap_core.sky import Floats
from trap_core.sky.interpolation import bilinear


@dataclass(frozen=True, eq=False)
class NoiseMaps:
    """Background and rms, in Jy/beam, on a regular grid of nodes.

    Values are bilinear between nodes, and constant beyond the outermost. Nodes are finite even over blank
    pixels, unless the whole image is blank.
    """

    #: The background at each node, in Jy/beam, as an array of rows.
    background: NDArray[np.float32]
    #: The noise at each node, in Jy/beam, as an array of rows.
    rms: NDArray[np.float32]
    #: The pixel (x, y) of the first node.
    origin: tuple[float, float]
    #: Pixels between nodes, along x and y.
    spacing: tuple[float, float]

    def background_at(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The background, in Jy/beam, at the pixels ``x``, ``y``."""
        return self._interpolate(self.background, x, y)

    def rms_at(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """The noise, in Jy/beam, at the pixels ``x``, ``y``."""
        return self._interpolate(self.rms, x, y)

    def cut(self, window: Window) -> Self:
        """The same maps in the pixel coordinates of the part of the image within ``window``."""
        return replace(self, origin=(self.origin[0] - window.x_start, self.origin[1] - window.y_start))

    def _interpolate(self, nodes: NDArray[np.float32], x: ArrayLike, y: ArrayLike) -> Floats:
        column = np.subtract(x, self.origin[0]) / self.spacing[0]
        return bilinear(nodes, column, np.subtract(y, self.origin[1]) / self.spacing[1])


@dataclass(frozen=True, eq=False)
class Coverage:
    """A set of pixels, run-length encoded."""

    #: Rows and columns of the image.
    shape: tuple[int, int]
    #: Indices into the flattened image at which runs start and stop, alternately.
    edges: NDArray[np.int64]

    @classmethod
    def from_mask(cls, mask: NDArray[np.bool_]) -> Self:
        """The pixels at which ``mask``, an array of rows, is true."""
        flat = mask.ravel()
        inner = np.flatnonzero(flat[1:] != flat[:-1]) + 1
        edges = np.concatenate([[0] if flat[0] else [], inner, [flat.size] if flat[-1] else []])
        return cls((mask.shape[0], mask.shape[1]), edges.astype(np.int64))

    @property
    def size(self) -> int:
        """The number of pixels."""
        return int(self.edges[1::2].sum() - self.edges[::2].sum())

    def holds(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.bool_]:
        """Whether the pixel nearest to each position ``x``, ``y``, in pixels, is in the set."""
        column, row = np.floor(np.add(x, 0.5)), np.floor(np.add(y, 0.5))
        inside = (column >= 0) & (column < self.shape[1]) & (row >= 0) & (row < self.shape[0])
        index = np.where(inside, row * self.shape[1] + column, -1).astype(np.int64)
        return np.asarray(np.searchsorted(self.edges, index, side="right") % 2 == 1)

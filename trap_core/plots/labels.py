"""Labels that neither cover each other nor leave the frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.transforms import Bbox

#: The sides of a point that are tried, in turn.
_SIDES = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1))


class Labels(Artist):
    """They are placed in turn when the figure is drawn, at its final size. One with no room is left out."""

    def __init__(self, axes: Axes, labels: Sequence[tuple[str, float, float, str]], gap: float, **style: Any) -> None:
        super().__init__()
        self._gap = gap
        self._texts = [
            axes.annotate(text, (x, y), (0, 0), textcoords="offset points", color=colour, in_layout=False, **style)
            for text, x, y, colour in labels
        ]
        self._axes = axes
        self.set(zorder=0, in_layout=False)
        axes.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        reach = renderer.points_to_pixels(0.6 * self._gap)
        marks = self._axes.transData.transform(np.reshape([text.xy for text in self._texts], (-1, 2)))
        taken = [Bbox([mark - reach, mark + reach]) for mark in marks]
        for text in self._texts:
            text.set_visible(True)
            for right, up in _SIDES:
                text.xyann = right * self._gap, up * self._gap
                text.set(ha=("center", "left", "right")[right], va=("center", "bottom", "top")[up])
                box = text.get_window_extent(renderer).padded(1)
                if all(self._axes.bbox.contains(*corner) for corner in box.corners()) and not box.count_overlaps(taken):
                    taken.append(box)
                    break
            else:
                text.set_visible(False)

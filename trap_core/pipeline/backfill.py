"""Measure positions in images of earlier time steps, reading only cut-outs."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from trap_core.archive.pixels import Pixels
from trap_core.archive.stored_image import StoredImage
from trap_core.contracts import Image, Measurements, Window
from trap_core.errors import ArchiveError, ConfigError, UnreadableImage
from trap_core.execution.tasks import ForcedTask, Targets, Toolkit
from trap_core.pipeline.catalogue import Catalogue
from trap_core.pipeline.forced import forced_group, monitor_targets
from trap_core.pipeline.past import Cover
from trap_core.pipeline.records import Calibration, Entry, Frame, Group
from trap_core.sky import Floats, Indices

_MARGIN_BEAMS = 6
_TILE_PIXELS = 1024
#: Up to this many positions in a tile are read one by one, and more as one rectangle.
_FEW = 4


class Backfill:
    def __init__(self, toolkit: Toolkit, pixels: Pixels, depth: int, budget_bytes: float) -> None:
        self._toolkit = toolkit
        self._pixels = pixels
        self._depth = depth
        self._budget = budget_bytes
        #: The latest images of each band that have no file, such as a stream's frames.
        self._recent: dict[int, deque[tuple[int, Image]]] = {}
        self.pixels_were_gone = False

    def remember(self, entries: Sequence[Entry]) -> None:
        for entry in entries:
            image = entry.examined.image
            if image and entry.examined.has_no_file and entry.plane.stokes == "I":
                self._recent.setdefault(entry.band_id, deque(maxlen=self._depth)).append((entry.image_id, image))
        while sum(image.pixels.nbytes for kept in self._recent.values() for _, image in kept) > self._budget:
            max(self._recent.values(), key=len).popleft()

    def fill(self, rows: Indices, covers: Sequence[Cover], catalogue: Catalogue) -> list[Group]:
        """Up to ``depth`` earlier points for each new source, the latest that can be had."""
        groups, wanted = [], np.full(len(rows), self._depth)
        for cover in covers:
            if (chosen := cover.holds & (wanted > 0)).any() and (
                group := self.measure(cover.image, rows[chosen], catalogue)
            ):
                groups.append(group)
                wanted[np.isin(rows, group.links.rows)] -= 1
        return groups

    def measure(self, image: StoredImage, rows: Indices, catalogue: Catalogue) -> Group | None:
        """``None`` if no position is on the image, or if its pixels are gone."""
        frame = self._frame(image)
        ra, dec = frame.calibration.in_image(catalogue["ra"], catalogue["decl"])
        x, y = frame.plane.grid.to_pixel(ra[rows], dec[rows])
        on_image = frame.plane.grid.holds(x, y)
        rows, x, y = rows[on_image], x[on_image], y[on_image]
        fits, order = [], []
        for window, members in _windows(frame, x, y):
            own, others = rows[members], catalogue.in_play
            others[own] = False
            targets = Targets(ra[own], dec[own], ra[others], dec[others])
            if catalogue["monitored"][own].any():
                targets = monitor_targets(frame, targets.ra, targets.dec, targets.known_ra, targets.known_dec)
            try:
                part = self._cut_out(image, window)
            except (ArchiveError, ConfigError, UnreadableImage):
                self.pixels_were_gone = True
                return None
            fits += self._toolkit.force(ForcedTask(part.plane, image.maps.cut(window), [targets], part))
            order.append(own)
        if not fits:
            return None
        rows = np.concatenate(order)
        measured_at = Targets(ra[rows], dec[rows], ra[:0], dec[:0])
        return forced_group(frame, "backfill", Measurements.concatenate(fits), measured_at, rows)

    def _cut_out(self, image: StoredImage, window: Window) -> Image:
        for image_id, kept in self._recent.get(image.row.band_id, ()):
            if image_id == image.row.image_id:
                plane = image.plane.with_values("cut-out", grid=image.plane.grid.cut(window))
                return Image(plane, np.ascontiguousarray(kept.pixels[window.slices]))
        return self._pixels.read(image, window)

    def _frame(self, image: StoredImage) -> Frame:
        row, plane = image.row, image.plane
        assert plane.time
        assert plane.beam
        telescope = self._toolkit.reader.telescope_of(plane)
        return Frame(
            *(row.image_id, row.band_id, plane, plane.time, plane.beam),
            *(image.searched, math.nan, Calibration.from_row(row), telescope),
        )


def _windows(frame: Frame, x: Floats, y: Floats) -> Iterator[tuple[Window, Indices]]:
    if not len(x):
        return
    height, width = frame.plane.grid.shape
    margin = math.ceil(_MARGIN_BEAMS * frame.beam.in_pixels(frame.plane.grid)[0])
    tiles = (y // _TILE_PIXELS) * width + x // _TILE_PIXELS
    for tile in np.unique(tiles):
        inside = np.flatnonzero(tiles == tile)
        for members in inside[:, None] if len(inside) <= _FEW else [inside]:
            left, right = int(x[members].min()) - margin, int(x[members].max()) + margin + 2
            bottom, top = int(y[members].min()) - margin, int(y[members].max()) + margin + 2
            yield Window(max(left, 0), min(right, width), max(bottom, 0), min(top, height)), members

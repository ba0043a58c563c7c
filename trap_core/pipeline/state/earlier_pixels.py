"""Cut-outs of earlier images: from memory for those that have no file, else from the pixel store or the file."""

from collections import deque
from collections.abc import Iterable

from trap_core.archive.pixels import Pixels
from trap_core.archive.stored_image import StoredImage
from trap_core.contracts import Image, Window
from trap_core.errors import ArchiveError, ConfigError, UnreadableImage
from trap_core.pipeline.records import AdmittedImage


class EarlierPixels:
    def __init__(self, pixels: Pixels, depth: int, budget_bytes: float) -> None:
        self._pixels, self._depth, self._budget = pixels, depth, budget_bytes
        #: The latest images of each band that have no file, such as a stream's frames.
        self._recent: dict[int, deque[tuple[int, Image]]] = {}
        self.were_gone = False

    def remember(self, images: Iterable[AdmittedImage]) -> None:
        for each in images:
            image = each.examined.image
            if image and each.processed and each.examined.has_no_file and each.plane.stokes == "I":
                self._recent.setdefault(each.band_id, deque(maxlen=self._depth)).append((each.image_id, image))
        while sum(image.pixels.nbytes for kept in self._recent.values() for _, image in kept) > self._budget:
            max(self._recent.values(), key=len).popleft()

    def cutout(self, image: StoredImage, window: Window) -> Image | None:
        for image_id, kept in self._recent.get(image.row.band_id, ()):
            if image_id == image.row.image_id:
                return Image(image.plane, kept.pixels).cut(window)
        try:
            return self._pixels.read(image, window)
        except (ArchiveError, ConfigError, UnreadableImage):
            self.were_gone = True
            return None

"""Workers that answer from the archive where they can, and turn to the pixels where they must."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from trap_core.archive.stored_image import StoredImage
from trap_core.contracts import Extraction, Flag, Image, Measurements, NoiseMaps, Plane, Verdict, Window
from trap_core.errors import ArchiveError, ConfigError, UnreadableImage
from trap_core.execution.tasks import Examined, ForcedTask
from trap_core.execution.workers import Workers
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.scan import Arrival, Failure, Item, order_in_step, plane_of
from trap_core.ingest.selection import Selection
from trap_core.pipeline.image_settings import Digests
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.rebuild import old_dataset
from trap_core.pipeline.rebuild.inputs import Entry, Inputs, Key, key_of
from trap_core.pipeline.rebuild.old_dataset import Fits, OldDataset, rms_of
from trap_core.pipeline.rebuild.stored_fits import nearest_fits, same_fits
from trap_core.pipeline.records import WITHDRAWN

#: The archive thins a noise map to between this many nodes a side and twice as many.
_THINNED_NODES = 128
_GONE = "it was rejected without a search, and its pixels are gone"


@dataclass(frozen=True, eq=False, kw_only=True)
class Recalled(Examined):
    """A plane whose search is the stored one. As after a run, it has no ``maps`` if a check of its own rejects it."""

    #: The stored search, which is kept whether or not it is used.
    search: tuple[NoiseMaps, Extraction] | None
    fits: Fits
    digests: Digests
    read: Callable[[Window], Image | None]
    has_pixels: bool

    def cutout(self, reader: ImageReader, window: Window) -> Image | None:
        return self.image.cut(window) if self.image else self.read(window)


class Recall:
    """Gives a rebuild's time steps to ``look_ahead``, and takes the place of its workers."""

    def __init__(self, inputs: Inputs, old: OldDataset, providers: Providers, workers: Workers) -> None:
        self._inputs, self._old, self._providers, self._workers = inputs, old, providers, workers
        self._toolkit, self._digests = providers.toolkit, Digests.of(providers)
        self.count = workers.count
        #: Of the steps that have been started and not written.
        self.entries: dict[Key, Entry] = {}
        self._steps: deque[list[Key]] = deque()
        self._recalled: dict[Key, Recalled] = {}
        #: Planes that were searched; that should have been searched or checked, and could not be; that have no pixels.
        self.searched = self.out_of_date = self.without_pixels = 0

    def arrivals(self) -> Iterator[Arrival]:
        for step in self._inputs:
            self.entries |= {key_of(each.plane): each for each in step}
            self._steps.append([key_of(each.plane) for each in step])
            yield Arrival([each.plane for each in step])

    def select(self, items: list[Item]) -> Selection:
        chosen = self._inputs.choose([self.entries[key_of(plane_of(item))] for item in items])
        chosen.wanted.sort(key=order_in_step)
        return chosen

    def forget_first_step(self) -> None:
        for key in self._steps.popleft():
            self.entries.pop(key, None)
            self._recalled.pop(key, None)

    def examine(self, item: Item, keep_pixels: bool) -> Callable[[], Examined]:
        entry = self.entries[key_of(plane_of(item))]
        if entry.old and (recalled := self._without_a_search(entry, entry.old)):
            return lambda: recalled
        if entry.stamp is not None:
            return partial(self._searched, entry, self._workers.examine(entry.plane, keep_pixels))
        return partial(self._searched, entry, partial(self._search_the_stores_copy, entry))

    def force(self, task: ForcedTask) -> Callable[[], list[Measurements]]:
        if (recalled := self._recalled.get(key_of(task.plane))) is None:
            return self._workers.force(task)
        if (fits := same_fits(task.targets, recalled.fits.in_step)) is None:
            if image := recalled.image or recalled.read(_whole(task.plane)):
                return partial(self._toolkit.force, replace(task, image=image))
            fits = [nearest_fits(each, recalled.fits, task.plane, self._providers.config) for each in task.targets]
        return partial(list, fits)

    def _without_a_search(self, entry: Entry, old: StoredImage) -> Recalled | None:
        """``None`` if it has to be searched, and there are pixels to search."""
        row, has_pixels = old.row, entry.stamp is not None or bool(old.row.pixel_url and old.row.wcs)
        if entry.withdrawn or entry.superseded:
            return self._recall(entry, old, has_pixels)
        is_checked, is_searched = (
            row.check_settings == self._digests.checks,
            row.search_settings == self._digests.search,
        )
        if has_pixels and (entry.changed or not is_searched or (row.wcs is None and not is_checked)):
            return None
        recalled = self._recall(entry, old, has_pixels)
        if has_pixels and recalled.verdicts.get("unsearched"):
            return None
        if recalled.search and (not is_checked or max(recalled.search[0].rms.shape) > _THINNED_NODES):
            recalled = self._with_pixels(recalled, is_checked)
        return self._noted(recalled)

    def _recall(self, entry: Entry, old: StoredImage, has_pixels: bool) -> Recalled:
        row, stored, fits = old.row, self._old.verdicts(old), self._old.fits(old)
        search = None
        if row.wcs is not None:
            # The telescope's flags are set after calibration, which must not see them.
            is_flagged = self._toolkit.reader.telescope_of(entry.plane) is not None
            blind = replace(fits.blind, flags=fits.blind.flags & ~(is_flagged * int(Flag.BEYOND_PRIMARY_BEAM)))
            search = old.maps, Extraction(blind, row.detection_sigma or math.nan, old.searched)
        # The checks against the series are made again, by the stage that admits it.
        names = dict.fromkeys(["blank", *(check.name for check in self._toolkit.checks), "detections"])
        verdicts = {name: stored[name] for name in names if name in stored}
        if entry.withdrawn:
            verdicts = {WITHDRAWN: Verdict("rejected", entry.withdrawn), **verdicts}
        elif entry.superseded and not _rejects(verdicts):
            verdicts["duplicate"] = Verdict("rejected", "another image of the same observation is used")
        elif search is None and not _rejects(verdicts):
            verdicts["unsearched"] = Verdict("rejected", _GONE)
        maps, extraction = search if search and not _rejects(verdicts) else (None, None)
        return Recalled(
            entry.plane,
            verdicts=verdicts,
            rms=rms_of(old),
            checksum=row.checksum,
            file_stamp=row.file_stamp if entry.changed or entry.stamp is None else entry.stamp,
            maps=maps,
            extraction=extraction,
            search=search,
            fits=fits,
            digests=Digests(row.check_settings, row.search_settings),
            read=partial(self._read, entry),
            has_pixels=has_pixels,
        )

    def _with_pixels(self, recalled: Recalled, is_checked: bool) -> Recalled:
        """Checked under the present settings, and with its whole noise map."""
        if recalled.search is None or (image := recalled.read(_whole(recalled.plane))) is None:
            return recalled
        maps, extraction = recalled.search
        verdicts = recalled.verdicts if is_checked else self._toolkit.check_again(image, extraction)
        recalled = replace(recalled, verdicts=verdicts, digests=self._digests._replace(search=recalled.digests.search))
        if _rejects(verdicts):
            return replace(recalled, maps=None, extraction=None)
        maps = self._toolkit.finder.maps(image) if max(maps.rms.shape) > _THINNED_NODES else maps
        return replace(recalled, maps=maps, extraction=extraction)

    def _noted(self, recalled: Recalled) -> Recalled:
        self._recalled[key_of(recalled.plane)] = recalled
        self.without_pixels += bool(recalled.maps) and not recalled.has_pixels
        self.out_of_date += recalled.digests.search is not None and recalled.digests != self._digests
        return recalled

    def _searched(self, entry: Entry, result: Callable[[], Examined]) -> Examined:
        """If that has failed, the stored search is better than none."""
        if (examined := result()).unreadable is None or entry.old is None:
            self.searched += examined.maps is not None
            return examined
        reason = f"{examined.unreadable.rstrip('.')}, so its stored measurements are kept"
        self._inputs.failures.append(Failure(entry.plane.url, entry.plane.index, reason))
        before = old_dataset.plane_of(entry.old)
        kept = self.entries[key_of(before)] = Entry(before, entry.old, None, False, self._old.supplied(entry.old))
        return self._noted(self._recall(kept, entry.old, False))

    def _search_the_stores_copy(self, entry: Entry) -> Examined:
        if (image := self._read(entry, _whole(entry.plane))) is None:
            return Examined(entry.plane, unreadable="its copy in the pixel store cannot be read")
        return self._toolkit.examine(Image(entry.plane, image.pixels))

    def _read(self, entry: Entry, window: Window) -> Image | None:
        with suppress(ArchiveError, ConfigError, UnreadableImage):
            if entry.stamp is not None:
                return self._toolkit.reader.load(entry.plane, None if window == _whole(entry.plane) else window)
            if entry.old and entry.old.row.pixel_url:
                return self._providers.pixels.read(entry.old, window)
        return None


def _whole(plane: Plane) -> Window:
    return Window(0, plane.grid.shape[1], 0, plane.grid.shape[0])


def _rejects(verdicts: dict[str, Verdict]) -> bool:
    return any(each.outcome == "rejected" for each in verdicts.values())

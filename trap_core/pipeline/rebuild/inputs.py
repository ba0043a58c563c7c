"""The images of a rebuild, in time steps: those that the dataset holds, and the files that it could not use."""

import heapq
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from trap_core.archive.batch import stored
from trap_core.archive.schema import images, unreadable
from trap_core.archive.stored_image import StoredImage
from trap_core.config.images import HeaderValues
from trap_core.contracts import Plane
from trap_core.errors import UnreadableImage
from trap_core.ingest.duplicates import SAME_TIME, observations
from trap_core.ingest.fingerprint import checksum, file_stamp
from trap_core.ingest.headers.values import Found
from trap_core.ingest.scan import Failure, read_headers, tolerance_of
from trap_core.ingest.selection import Copy, Selection, select
from trap_core.ingest.supplied import with_supplied
from trap_core.pipeline.image_settings import Digests, supplied_values
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.rebuild.old_dataset import OldDataset, plane_of, rms_of
from trap_core.pipeline.records import WITHDRAWN

Key = tuple[str, int, Any]
_DESCRIPTION = ("time", "duration", "freq", "bandwidth", "stokes", "telescope", "beam", "primary_beam_corrected")


@dataclass(eq=False)
class Entry:
    """One plane of the rebuild."""

    plane: Plane
    #: ``None`` if the dataset did not hold it.
    old: StoredImage | None = None
    #: Of the file that holds it; ``None`` if none does.
    stamp: int | None = None
    #: Its pixels or its header values are not those that were measured.
    changed: bool = True
    supplied: Mapping[str, Any] = field(default_factory=dict)
    #: Why it is withdrawn, if it is.
    withdrawn: str | None = None
    #: Another image of the same observation is used, so this one stays rejected.
    superseded: bool = False


def key_of(plane: Plane) -> Key:
    return stored(plane.url), plane.index, plane.time


class Inputs:
    """``withdraw`` has the reason for each ``image_id`` to withdraw, and ``restore`` has those to take back."""

    def __init__(
        self, old: OldDataset, providers: Providers, withdraw: Mapping[int, str], restore: Collection[int]
    ) -> None:
        self._old, self._providers, self._withdraw, self._restore = old, providers, withdraw, restore
        self._reader, self._digests = providers.toolkit.reader, Digests.of(providers)
        self._headers = lru_cache(maxsize=16)(self._read_headers)
        #: Files that no longer give the image that they gave.
        self.failures: list[Failure] = []

    def __iter__(self) -> Iterator[list[Entry]]:
        """As a run would group them. A withdrawn image has no say in that."""
        step: dict[Key, Entry] = {}
        first, tolerance = None, 0.0
        for entry in self._in_order():
            if first and (_time(entry) - _time(first)).total_seconds() > tolerance:
                yield list(step.values())
                step, first = {}, None
            if first is None or (first.withdrawn and not entry.withdrawn):
                first, tolerance = entry, tolerance_of(entry.plane, self._reader, self._providers.config.time_tolerance)
            # A file that was tried more than once has a row for each attempt, and the last counts.
            key = key_of(entry.plane)
            step[key] = max(step.get(key, entry), entry, key=_old_id)
        if step:
            yield list(step.values())

    def choose(self, step: list[Entry]) -> Selection:
        """Which planes are used, and which are copies of them."""
        chosen, entries = Selection(), {id(each.plane): each for each in step}
        groups = observations([each.plane for each in step]) if len(step) > 1 else [[step[0].plane]]
        for group in ([entries[id(plane)] for plane in group] for group in groups):
            by_id = {_old_id(each): each for each in group if each.old}
            originals = {each: by_id.get(each.old.row.duplicate_of) for each in group if each.old}
            # The copies of a withdrawn image hold the same data, and go with it.
            gone = [each for each in group if each.withdrawn or ((own := originals.get(each)) and own.withdrawn)]
            rest = [each for each in group if each not in gone]
            is_open = len(rest) > 1 and any(each.changed or _old_id(each) in self._restore for each in rest)
            if is_open:
                self._choose_again(rest, chosen)
            as_before = gone if is_open else group
            for each in as_before:
                if (original := originals.get(each)) and not each.withdrawn:
                    chosen.copies.append(_copy(each, original.plane))
                else:
                    chosen.wanted.append(each.plane)
            attempts = [each for each in rest if not (is_open or originals.get(each))]
            for each in sorted(attempts, key=lambda each: (_was_used(each), _old_id(each)))[:-1]:
                each.superseded = True
        return chosen

    def _choose_again(self, group: list[Entry], chosen: Selection) -> None:
        """Among the files, as a run would. What has no file gives way only to a corrected copy."""
        files = select([each.plane for each in group if each.stamp is not None], self._reader)
        fileless = sorted((each for each in group if each.stamp is None), key=lambda each: not _was_used(each))
        best = next((each for each in group if any(each.plane is plane for plane in files.wanted)), None)
        if fileless and (best is None or (_was_used(fileless[0]) and not _is_better(best, fileless[0]))):
            best = fileless[0]
            chosen.wanted.append(best.plane)
            chosen.copies += [_copy(each, best.plane) for each in group if each.old and each is not best]
            return
        chosen.wanted += files.wanted
        chosen.copies += [*files.copies, *(_copy(each, best.plane) for each in fileless if best)]
        chosen.failures += files.failures
        chosen.left_out += files.left_out

    def _in_order(self) -> Iterator[Entry]:
        """Only the few planes that are new, or whose time has changed, are held in memory."""
        moved = {}
        for image in self._old.images():
            if self._may_have_moved(image) and _time(entry := self._entry(image, True)) != plane_of(image).time:
                moved[image.row.image_id] = _time(entry)
        self.failures.clear()
        in_place = (self._entry(each) for each in self._old.images() if each.row.image_id not in moved)
        elsewhere = (
            self._entry(each)
            for image_id in sorted(moved, key=moved.__getitem__)
            for each in self._old.images(images.c.image_id == image_id)
        )
        return heapq.merge(in_place, elsewhere, sorted(self._unused_files(), key=_time), key=_time)

    def _may_have_moved(self, image: StoredImage) -> bool:
        row = image.row
        is_as_before = row.search_settings == self._digests.search and _stamp(row.url) in (None, row.file_stamp)
        return not is_as_before or "time" in supplied_values(row.url, self._providers.config.image)

    def _unused_files(self) -> Iterator[Entry]:
        """A corrected copy that came late is among them."""
        standing = self._old.select(unreadable, unreadable.c.url, unreadable.c.plane).distinct()
        for row in self._old.fetch(standing.where(unreadable.c.until_step.is_(None))):
            url, number = row.url, row.plane
            if (stamp := _stamp(url)) is not None:
                supplied = supplied_values(url, self._providers.config.image)
                planes = read_headers(Path(url), self._reader)[0]
                yield from (Entry(each, None, stamp, True, supplied) for each in planes if number in (None, each.index))

    def _entry(self, image: StoredImage, only_time: bool = False) -> Entry:
        row, before = image.row, plane_of(image)
        given, now = self._old.supplied(image), supplied_values(row.url, self._providers.config.image)
        if withdrawn := self._why_withdrawn(image):
            return Entry(before, image, None, False, given, withdrawn)
        try:
            if (stamp := _stamp(row.url)) is not None and (plane := self._in_file(image, stamp, given | now)):
                is_twin = _is_twin(plane, before)
                if only_time and is_twin:
                    return Entry(plane)
                has_same_pixels = stamp == row.file_stamp or row.checksum == checksum(self._reader.load(plane))
                # Otherwise an imager has written its next image over this one.
                if has_same_pixels or is_twin:
                    return Entry(plane, image, stamp, not (has_same_pixels and _is_alike(plane, before)), given | now)
        except UnreadableImage as error:
            self.failures.append(Failure(row.url, row.plane, f"{error}, so its stored measurements are kept"))
        if row.pixel_url and row.wcs and not _is_alike(described := _with_values(before, now), before):
            return Entry(described, image, None, True, given | now)
        return Entry(before, image, None, False, given)

    def _why_withdrawn(self, image: StoredImage) -> str | None:
        if image.row.status == WITHDRAWN and image.row.image_id not in {*self._restore, *self._withdraw}:
            return self._old.verdicts(image)[WITHDRAWN].message
        return self._withdraw.get(image.row.image_id)

    def _in_file(self, image: StoredImage, stamp: int, supplied: Mapping[str, Any]) -> Plane | None:
        if (plane := self._headers(image.row.url, stamp).get(image.row.plane)) is None:
            return None
        if "telescope" in supplied and supplied["telescope"] != plane.telescope:
            plane = self._reader.complete(_with_values(plane, {"telescope": supplied["telescope"]}))
        plane = _with_values(plane, supplied)
        return plane if plane.time else plane.with_values("the archive", time=plane_of(image).time)

    def _read_headers(self, url: str, stamp: int) -> dict[int, Plane]:
        return {plane.index: plane for plane in self._reader.planes(Path(url))}


def _stamp(url: str) -> int | None:
    return file_stamp(url) if Path(url).is_absolute() else None


def _with_values(plane: Plane, supplied: Mapping[str, Any]) -> Plane:
    if not supplied:
        return plane
    values = HeaderValues(**supplied)
    return with_supplied(plane, {key: Found(getattr(values, key), "[image]") for key in supplied})


def _is_twin(plane: Plane, before: Plane) -> bool:
    assert plane.time
    assert before.time
    return abs(plane.time - before.time) <= SAME_TIME


def _is_alike(plane: Plane, before: Plane) -> bool:
    is_same_grid = plane.grid == before.grid or (
        before.grid.keywords == "{}" and plane.grid.centre == before.grid.centre
    )
    return is_same_grid and all(stored(getattr(plane, name)) == stored(getattr(before, name)) for name in _DESCRIPTION)


def _is_better(new: Entry, old: Entry) -> bool:
    return new.plane.primary_beam_corrected and not old.plane.primary_beam_corrected


def _was_used(entry: Entry) -> bool:
    return entry.old is not None and entry.old.row.status == "processed"


def _copy(entry: Entry, original: Plane) -> Copy:
    assert entry.old
    row = entry.old.row
    return Copy(
        entry.plane, original, rms_of(entry.old), row.checksum, row.file_stamp if entry.changed else entry.stamp
    )


def _old_id(entry: Entry) -> int:
    return entry.old.row.image_id if entry.old else 0


def _time(entry: Entry) -> datetime:
    assert entry.plane.time
    return entry.plane.time

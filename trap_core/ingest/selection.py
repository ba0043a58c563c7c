"""Which planes of a time step are new images of the sky. Pixels are read only where headers collide."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Protocol

from trap_core.contracts import Image, Plane
from trap_core.errors import UnreadableImage
from trap_core.ingest.comparison import by_product_kind
from trap_core.ingest.duplicates import ArchivedPlane, archived_twins, observations
from trap_core.ingest.fingerprint import checksum, file_stamp
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.scan import Failure, Item, plane_of
from trap_core.ingest.twins import corrects, hold_the_same_data, is_better, preference, why_a_by_product
from trap_core.ingest.units import is_flux_per_beam

_TO_USE_IT = "`trap-pipeline rebuild` uses it"


class Dataset(Protocol):
    """What is asked of the dataset that the planes are to join."""

    def simultaneous(self, planes: Sequence[Plane]) -> Sequence[ArchivedPlane]:
        """The images that started while these planes did."""

    def pixels_of(self, image_id: int) -> Image | None:
        """Of a processed image; ``None`` if they are gone."""

    def checksum_in_earlier_run(self, plane: Plane) -> int | None:
        """That of the last image which was processed from this plane of this file, before the present run."""

    def settings_changed_since(self, step: int) -> bool:
        """Whether a step was made with settings that give other results than the present ones."""


class Copy(NamedTuple):
    """A plane that is recorded, and not searched, because ``original`` is used."""

    plane: Plane
    original: Plane
    rms: float
    checksum: int
    file_stamp: int | None


@dataclass
class Selection:
    wanted: list[Item] = field(default_factory=list)
    copies: list[Copy] = field(default_factory=list)
    #: Planes that the dataset already holds.
    held: list[Plane] = field(default_factory=list)
    #: By-products, each with the reason.
    left_out: list[tuple[Plane, str]] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    def fail(self, plane: Plane, reason: str) -> None:
        self.failures.append(Failure(plane.url, plane.index, reason))


class _Candidate:
    """A plane whose pixels are read when they are first needed."""

    def __init__(self, item: Item, reader: ImageReader) -> None:
        self.item, self.plane, self._reader = item, plane_of(item), reader

    @cached_property
    def stamp(self) -> int | None:
        return None if isinstance(self.item, Image) else file_stamp(self.plane.url)

    @cached_property
    def image(self) -> Image:
        # Taken first, so that a file that changes while it is read counts as changed.
        _ = self.stamp
        return self.item if isinstance(self.item, Image) else self._reader.load(self.item)

    @cached_property
    def checksum(self) -> int:
        return checksum(self.image)

    def forget_pixels(self) -> None:
        vars(self).pop("image", None)


def select(items: Sequence[Item], reader: ImageReader, dataset: Dataset | None = None) -> Selection:
    """Sort out the planes of one time. ``wanted`` keeps the order of ``items``.

    A changed file, and a corrected copy or the sky's own image that comes after its twin was processed, are failures
    against a ``dataset``, which records them. With no dataset, the best of each set of twins is wanted.
    """
    result = new_to(dataset, items, reader) if dataset else Selection(list(items))
    if dataset:
        result.wanted = [item for item in result.wanted if not _is_relabelled(item, dataset, reader, result)]
    unwanted = set()
    for group in observations(result.wanted) if len(result.wanted) > 1 else ():
        if len(group) > 1:
            used = _choose([_Candidate(item, reader) for item in group], result)
            unwanted |= {id(item) for item in group if item is not used}
    result.wanted = [item for item in result.wanted if id(item) not in unwanted]
    return result


def new_to(dataset: Dataset, items: Sequence[Item], reader: ImageReader) -> Selection:
    """Sorts the items out against what the dataset holds, and not against each other."""
    result, planes = Selection(), [plane_of(item) for item in items]
    for item, rows in zip(items, archived_twins(planes, dataset.simultaneous(planes)), strict=True):
        try:
            if not rows or _is_new(_Candidate(item, reader), rows, dataset, reader, result):
                result.wanted.append(item)
        except UnreadableImage as error:
            result.fail(plane_of(item), str(error))
    return result


def _is_relabelled(item: Item, dataset: Dataset, reader: ImageReader, result: Selection) -> bool:
    """Whether a file's pixels were processed under another time, frequency or place. They must not count twice."""
    if isinstance(item, Image) or (before := dataset.checksum_in_earlier_run(item)) is None:
        return False
    try:
        if _Candidate(item, reader).checksum != before:
            return False
        result.fail(item, f"it was processed with another time, frequency or position; {_TO_USE_IT}")
    except UnreadableImage as error:
        result.fail(item, str(error))
    return True


def _choose(group: list[_Candidate], result: Selection) -> Item | None:
    """The one to use. What becomes of each other one goes into ``result``."""
    best, readable = None, []
    if sky := next((each.plane for each in group if is_flux_per_beam(each.plane.unit)), None):
        others = [each.plane for each in group if not is_flux_per_beam(each.plane.unit)]
        result.left_out += [(each, _in_another_unit(each, sky.url)) for each in others]
        group = [each for each in group if is_flux_per_beam(each.plane.unit)]
    for each in sorted(group, key=lambda each: preference(each.plane)):
        try:
            image = each.image
        except UnreadableImage as error:
            result.fail(each.plane, str(error))
            continue
        if best is None or is_better(image, best.image):
            best = each
        readable.append(each)
        for earlier in readable[:-1]:
            if earlier is not best:
                earlier.forget_pixels()
    if best is None:
        return None
    for each in (each for each in readable if each is not best):
        try:
            if reason := why_a_by_product(each.image, best.image):
                result.left_out.append((each.plane, reason))
            elif hold_the_same_data(each.image, best.image):
                result.copies.append(Copy(each.plane, best.plane, each.image.rms, each.checksum, each.stamp))
            else:
                result.fail(each.plane, _another_scan(best.plane.url))
        except UnreadableImage as error:
            result.fail(each.plane, str(error))
        each.forget_pixels()
    return best.item


def _in_another_unit(plane: Plane, url: str) -> str:
    return f"it has the header of {url}, and is in {plane.unit}"


def _another_scan(url: str) -> str:
    return (
        f"its time does not tell it from {url}, whose pixels differ; "
        "supply image.time for each, or image.duration if one is a slice of the other, or name only one"
    )


def _is_new(
    new: _Candidate, rows: list[ArchivedPlane], dataset: Dataset, reader: ImageReader, result: Selection
) -> bool:
    """If it is not, what becomes of it goes into ``result``."""
    plane = new.plane
    if not is_flux_per_beam(plane.unit) and not any(row.is_row_of(plane) for row in rows):
        result.left_out.append((plane, _in_another_unit(plane, rows[0].url)))
        return False
    own = next((row for row in reversed(rows) if row.is_row_of(plane)), None)
    if any(row.status == "withdrawn" and (row is own or row.checksum is None) for row in rows):
        result.held.append(plane)
        return False
    same = own if own and _is_unchanged(new, own) else None
    same = same or next((row for row in reversed(rows) if row.checksum == new.checksum), None)
    used = next((row for row in rows if row.status == "processed"), None)
    if same and same is own is used and own.file_stamp not in (None, new.stamp) and not own.describes(plane):
        result.fail(plane, f"its header has changed since it was processed; {_TO_USE_IT}")
        return False
    if same:
        was_rejected = not used and same.status == "rejected" and same.duplicate_of is None
        has_other_values = same is own and not same.describes(plane)
        is_due_again = was_rejected and (has_other_values or dataset.settings_changed_since(same.step))
        if not is_due_again:
            result.held.append(plane)
        return is_due_again
    if used and used is own:
        result.fail(plane, f"it has changed since it was processed; {_TO_USE_IT}")
        return False
    if used:
        _sort_against(new, used, dataset.pixels_of(used.image_id), result)
        return False
    rejected = (_from_its_file(row, reader) for row in rows if not row.is_row_of(plane))
    if reason := next(filter(None, (why_a_by_product(new.image, twin) for twin in rejected if twin)), None):
        result.left_out.append((plane, reason))
    return not reason


def _is_unchanged(new: _Candidate, row: ArchivedPlane) -> bool:
    """An archive of release 0.1 has no fingerprint for most images."""
    return (
        row.checksum is None or (new.stamp is not None and new.stamp == row.file_stamp) or new.checksum == row.checksum
    )


def _sort_against(new: _Candidate, row: ArchivedPlane, old: Image | None, result: Selection) -> None:
    plane = new.plane
    if old is None:
        is_copy = row.checksum is None or plane.primary_beam_corrected != row.primary_beam_corrected
    elif reason := why_a_by_product(new.image, old):
        return result.left_out.append((plane, reason))
    elif kind := by_product_kind(old, new.image):
        return result.fail(plane, f"{row.url} was processed in its place, and is {kind}; {_TO_USE_IT}")
    else:
        is_copy = hold_the_same_data(new.image, old)
    if not is_copy:
        return result.fail(plane, _another_scan(row.url))
    if plane.primary_beam_corrected > row.primary_beam_corrected or (old and corrects(new.image, old)):
        return result.fail(plane, f"it is the corrected copy of {row.url}, which was processed first; {_TO_USE_IT}")
    return result.held.append(plane)


def _from_its_file(row: ArchivedPlane, reader: ImageReader) -> Image | None:
    try:
        return next((reader.load(plane) for plane in reader.planes(Path(row.url)) if plane.index == row.plane), None)
    except UnreadableImage:
        return None

"""The dataset that a rebuild writes. It differs from a run's in where its fits come from, and it sends nothing."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

from trap_core import sky
from trap_core.alerts.compose import DueAlert
from trap_core.archive.cone import Cone
from trap_core.archive.writer import Writer
from trap_core.contracts import ImageContext, Measurements, Window
from trap_core.execution.tasks import Targets
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.rebuild.inputs import key_of
from trap_core.pipeline.rebuild.old_dataset import Fits, OldDataset
from trap_core.pipeline.rebuild.recall import Recall, Recalled
from trap_core.pipeline.rebuild.stored_fits import distinct_forced_fits, isolated_fits, nearest_fits
from trap_core.pipeline.records import AdmittedImage
from trap_core.pipeline.state.archived_steps import ArchivedSteps
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.step import StepResult
from trap_core.pipeline.writing.catalogue import write_candidates, write_changed_sources, write_new_sources
from trap_core.pipeline.writing.dataset import Dataset
from trap_core.pipeline.writing.images import ImageRecord
from trap_core.sky import Floats


class NewDataset(Dataset):
    """``old_sources`` are the unit vectors of the sources that the old dataset found."""

    def __init__(
        self, writer: Writer, providers: Providers, run_id: int, old: OldDataset, recall: Recall, old_sources: Floats
    ) -> None:
        super().__init__(writer, providers, run_id)
        self.earlier = _RebuiltSteps(writer, providers, old, old_sources, self.save_catalogue)
        self._recall = recall
        self._unsaved: tuple[Catalogue, Catalogue] | None = None
        #: The alerts that a run would have raised, each with its step. Of the image, only the id is kept.
        self.events: list[tuple[int, int, DueAlert]] = []

    def save_catalogue(self) -> None:
        """Sources and curves are written only when they go out of view. A server keeps every version of a row."""
        if self._unsaved:
            write_changed_sources(*self._unsaved, self.writer.batch, later_too=True)
            self._unsaved = None
            self.writer.commit()

    def _write_catalogue(self, result: StepResult) -> None:
        write_new_sources(result.before, result.catalogue, self.writer.batch)
        write_candidates(result.before, result.catalogue, self.writer.batch, result.totals.step)
        self._unsaved = self._unsaved[0] if self._unsaved else result.before, result.catalogue

    def _with_new_alerts_only(self, result: StepResult) -> StepResult:
        return result

    def _raise_alerts(self, result: StepResult) -> None:
        self.events += [(result.totals.step, each.image.image_id, replace(each, image=None)) for each in result.alerts]  # type: ignore[arg-type]

    def _record(self, admitted: AdmittedImage) -> ImageRecord:
        examined, entry = admitted.examined, self._recall.entries[key_of(admitted.plane)]
        old = entry.old.row if entry.old else None
        pixel_url = old.pixel_url if old and (entry.stamp is None or not entry.changed) else None
        if pixel_url is None and entry.stamp is not None:
            pixel_url = self._keep_pixels(admitted)
        supplied = json.dumps(entry.supplied)
        if not isinstance(examined, Recalled):
            return ImageRecord(pixel_url, supplied, self._digests, examined.search_result)
        # Fits that cannot be made again are kept, though no light curve may use them for now.
        spare = None if admitted.processed and examined.has_pixels else distinct_forced_fits(examined.fits)
        return ImageRecord(pixel_url, supplied, examined.digests, examined.search, spare)


class _RebuiltSteps(ArchivedSteps):
    def __init__(
        self, writer: Writer, providers: Providers, old: OldDataset, old_sources: Floats, save: Callable[[], None]
    ) -> None:
        super().__init__(writer, providers)
        self._old, self._old_sources, self._save = old, old_sources, save
        self._old_fits = lru_cache(maxsize=32)(self._read_old_fits)

    def catalogue(self, cones: Sequence[Cone]) -> Catalogue:
        if self._view[0] != cones:
            self._save()
        return super().catalogue(cones)

    def force(self, image: ImageContext, window: Window, targets: Targets) -> Measurements | None:
        if (old := self._old_fits(image.image_id)) is None:
            return super().force(image, window, targets)
        fits, are_exact = old
        reach = self._providers.toolkit.finder.reach_beams * image.beam.major / sky.ARCSEC_PER_DEGREE
        known = isolated_fits(targets, fits.later, self._old_sources, reach) if are_exact else None
        known = known or super().force(image, window, targets)
        return known or nearest_fits(targets, fits, image.plane, self._providers.config)

    def _read_old_fits(self, image_id: int) -> tuple[Fits, bool] | None:
        """Those that were made in the same pixels with the same finder; and whether each lies where it was made."""
        new = self._stored([image_id])[0]
        old = self._old.image_of(new.plane)
        alike = ("checksum", "search_settings", "wcs", "beam_major", "beam_minor", "beam_angle")
        if old is None or any(getattr(old.row, name) != getattr(new.row, name) for name in alike):
            return None
        return self._old.fits(old), old.row.spare_fits is None

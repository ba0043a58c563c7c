"""Write a time step's result, once and whole."""

import json
from dataclasses import replace

import numpy as np

from trap_core.alerts.compose import raise_alerts
from trap_core.alerts.lapsed import revive_lapsed_alert
from trap_core.archive import schema
from trap_core.archive.writer import Writer
from trap_core.errors import UnreadableImage
from trap_core.pipeline.image_settings import Digests, supplied_values
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import AdmittedImage
from trap_core.pipeline.stages.force_fit import PlaneFailed
from trap_core.pipeline.state.archived_steps import ArchivedSteps
from trap_core.pipeline.step import StepResult
from trap_core.pipeline.writing.catalogue import write_catalogue
from trap_core.pipeline.writing.images import ImageRecord, write_image
from trap_core.pipeline.writing.points import write_inherited_points, write_points
from trap_core.pipeline.writing.unreadable import UnreadableLog


class Dataset:
    """A dataset that a run holds: ``earlier`` reads it, and ``write`` adds to it."""

    def __init__(self, writer: Writer, providers: Providers, run_id: int) -> None:
        self.writer, self.providers, self._run_id = writer, providers, run_id
        self.earlier = ArchivedSteps(writer, providers)
        self._unreadable = UnreadableLog(writer)
        self._digests = Digests.of(providers)

    def write(self, result: StepResult) -> StepResult:
        """In one transaction, and give what was written. After a failure this object is out of date."""
        admission, step, batch = result.admission, result.totals.step, self.writer.batch
        self._unreadable.clear([*(each.plane for each in admission.images), *admission.skipped], step)
        self._unreadable.record(admission.failures, step)
        if step == self.earlier.totals.step:
            self.writer.commit()
            return result
        result = self._with_new_alerts_only(result)

        for row in range(len(self.earlier.pointings.cones), len(admission.pointings.cones)):
            ra, dec, radius = admission.pointings.cones[row]
            batch.insert(schema.fields, field_id=row + 1, step=step, ra=ra, decl=dec, radius=radius)
        for band in admission.bands[len(self.earlier.bands) :]:
            batch.insert(schema.bands, **band._asdict(), step=step)
        for image in admission.images:
            write_image(image, result.images.get(image.image_id), self._record(image), batch, step)
        write_inherited_points(result.catalogue, self.writer, step)
        for curves in result.curves:
            write_points(curves, result.catalogue, batch, step)
        self._write_catalogue(result)
        batch.insert(
            schema.steps,
            step=step,
            run_id=self._run_id,
            start_time=min((each.plane.time for each in admission.images if each.plane.time), default=None),
            n_images=result.totals.images,
            n_sources=result.catalogue.last_source_id - self.earlier.retired,
            n_measurements=result.totals.measurements,
            max_drift=result.catalogue.max_drift,
        )
        self.earlier.advance(result)
        with self.writer.transaction():
            self._raise_alerts(result)
        self.providers.earlier_pixels.remember(admission.images)
        return result

    def _with_new_alerts_only(self, result: StepResult) -> StepResult:
        """An event that a rebuild lost, and that now shows again, has had its alert."""
        catalogue, alerts = result.catalogue, []
        for due in result.alerts:
            fields = result.admission.pointings.overlapping(due.image.field_id)
            if number := revive_lapsed_alert(due, fields, self.writer, self.providers.config):
                catalogue = catalogue.updated(np.flatnonzero(catalogue["last_alert"] == due.number), last_alert=number)
            else:
                alerts.append(due)
        return replace(result, catalogue=catalogue, alerts=alerts) if result.alerts else result

    def _write_catalogue(self, result: StepResult) -> None:
        write_catalogue(result.before, result.catalogue, self.writer.batch, result.totals.step)

    def _raise_alerts(self, result: StepResult) -> None:
        held = len(result.alerts) > self.providers.config.alerts.max_per_step
        raise_alerts(result.alerts, self.providers.registry, held, self.writer, result.totals.step)

    def _record(self, admitted: AdmittedImage) -> ImageRecord:
        supplied = json.dumps(supplied_values(admitted.plane.url, self.providers.config.image))
        return ImageRecord(self._keep_pixels(admitted), supplied, self._digests, admitted.examined.search_result)

    def _keep_pixels(self, admitted: AdmittedImage) -> str | None:
        providers = self.providers
        if not (providers.keeps_pixels and admitted.processed):
            return None
        try:
            image = admitted.examined.image or providers.toolkit.reader.load(admitted.plane)
        except UnreadableImage as error:
            raise PlaneFailed(admitted.examined, str(error)) from error
        return providers.pixels.keep(image, self.writer.uuid, admitted.image_id)

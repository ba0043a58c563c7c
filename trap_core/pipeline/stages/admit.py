"""Give a time step's planes their ids, pointings and bands, and run the checks against the series."""

from dataclasses import replace

from trap_core.contracts import Verdict
from trap_core.execution.lookahead import ExaminedStep
from trap_core.execution.tasks import Examined
from trap_core.ingest.scan import Failure, order_in_step
from trap_core.ingest.selection import new_to
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import WITHDRAWN, Admission, AdmittedImage
from trap_core.pipeline.stages.same_data import with_observations
from trap_core.pipeline.state.bands import PointedPlane, assign_bands
from trap_core.pipeline.state.earlier_steps import EarlierSteps
from trap_core.registry.failures import reporting_failure


def admit(step: ExaminedStep, earlier: EarlierSteps, providers: Providers) -> Admission:
    readable = [each for each in step.examined if each.unreadable is None]
    unreadable = [
        Failure(each.plane.url, each.plane.index, each.unreadable) for each in step.examined if each.unreadable
    ]
    # The planes were selected ahead of their turn, and a step that was written since may hold their twins.
    items = {each: each.image if each.has_no_file and each.image else each.plane for each in readable}
    since = new_to(earlier, [*items.values()], providers.toolkit.reader)
    still_new = set(map(id, since.wanted))
    admitted = [each for each, item in items.items() if id(item) in still_new]
    named = {(each.plane.url, each.plane.index): each for each in admitted}
    copies = {
        Examined(copy.plane, rms=copy.rms, checksum=copy.checksum, file_stamp=copy.file_stamp): named[key]
        for copy in step.copies
        if (key := (copy.original.url, copy.original.index)) in named
    }

    pointings, pointed = earlier.pointings, {}
    for each in sorted([*admitted, *copies], key=lambda each: order_in_step(each.plane)):
        # A withdrawn image keeps its place among the ids, and has neither a pointing nor a band.
        is_withdrawn = WITHDRAWN in copies.get(each, each).verdicts
        pointings, field_id = (pointings, 0) if is_withdrawn else pointings.including(each.plane.grid)
        pointed[each] = PointedPlane(each.plane, field_id, providers.toolkit.reader.telescope_of(each.plane))
    originals = {each: plane for each, plane in pointed.items() if each not in copies and plane.field_id}
    archived = earlier.concurrent([each.plane for each in originals])
    bands, band_ids = assign_bands(
        [*originals.values()], earlier.bands, archived, pointings, earlier.observed, providers.config
    )
    band_of = dict(zip(originals, band_ids, strict=True))
    id_of = {each: image_id for image_id, each in enumerate(pointed, earlier.totals.images + 1)}

    images = []
    for each, (_, field_id, telescope) in pointed.items():
        original = copies.get(each, each)
        image = AdmittedImage(each, id_of[each], field_id, band_of.get(original, 0), telescope, each.verdicts)
        if original is not each:
            verdict = Verdict("rejected", f"it is a duplicate of {original.plane.url}")
            image = replace(image, verdicts={"duplicate": verdict}, duplicate_of=id_of[original])
        images.append(_checked(image, earlier, providers) if image.processed else image)

    images = with_observations(images, pointings, earlier, providers)
    latest = earlier.latest_time
    late = latest is not None and any(each.plane.time and each.plane.time <= latest for each in images)
    failures = [*step.failures, *unreadable, *since.failures]
    return Admission(
        images, failures, [*step.skipped, *since.held], late, pointings, bands, [*step.left_out, *since.left_out]
    )


def _checked(image: AdmittedImage, earlier: EarlierSteps, providers: Providers) -> AdmittedImage:
    history = [each.summary for each in earlier.statistics(image.field_id, image.band_id, image.plane.stokes)]
    for check in providers.series_checks:
        with reporting_failure("quality check", check.name):
            if verdict := check.check(image.summary, history):
                image = replace(image, verdicts={**image.verdicts, check.name: verdict})
    return image

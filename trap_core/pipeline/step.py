"""One time step: the loop of Swinbank et al. 2015, section 3.3. It reads earlier steps, and writes nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from trap_core.alerts.compose import DueAlert
from trap_core.contracts import ImageContext
from trap_core.execution.lookahead import ExaminedStep
from trap_core.execution.workers import Workers
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import Admission, ExtendedCurves, ImageMeasurements, Totals
from trap_core.pipeline.stages.admit import admit
from trap_core.pipeline.stages.aggregate import aggregate
from trap_core.pipeline.stages.announce import announce
from trap_core.pipeline.stages.associate import associate
from trap_core.pipeline.stages.calibrate import calibrate, with_calibration_of_stokes_i
from trap_core.pipeline.stages.expire import expire
from trap_core.pipeline.stages.force_fit import force_fit
from trap_core.pipeline.stages.judge import judge
from trap_core.pipeline.stages.look_back import look_back
from trap_core.pipeline.stages.same_data import without_repeats
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.earlier_steps import EarlierSteps
from trap_core.pipeline.state.view import CurrentView


@dataclass(frozen=True, eq=False)
class StepResult:
    """All that a time step adds to its dataset."""

    admission: Admission
    #: The catalogue as the step found it, and as it leaves it.
    before: Catalogue
    catalogue: Catalogue
    totals: Totals
    #: Its processed images, by ``image_id``.
    images: Mapping[int, ImageContext] = field(default_factory=dict)
    curves: Sequence[ExtendedCurves] = ()
    alerts: Sequence[DueAlert] = ()


def work_out_step(examined: ExaminedStep, earlier: EarlierSteps, providers: Providers, workers: Workers) -> StepResult:
    """The workers have already read and checked each plane, and searched it for sources (4.1 to 4.3)."""
    config, step = providers.config, earlier.totals.step + 1
    admission = admit(examined, earlier, providers)
    if not admission.images:
        return StepResult(admission, Catalogue(0), Catalogue(0), earlier.totals)
    processed = [image for image in admission.images if image.processed]
    pointings = admission.pointings
    before = catalogue = earlier.catalogue([pointings.cone(n) for n in sorted({each.field_id for each in processed})])

    # Each image in turn is tied to the sources known so far, and joins them (4.4).
    blind: list[ImageMeasurements] = []
    for image in (each for each in processed if each.plane.stokes == "I"):
        found = calibrate(image, catalogue, earlier, providers)
        catalogue, blind = associate(found, blind, catalogue, providers.associator, config, step)
    images = with_calibration_of_stokes_i(processed, blind, step)
    for image in (each for each in processed if each.plane.stokes != "I" and len(each.found)):
        found = ImageMeasurements.of(images[image.image_id], "blind", image.found, image.telescope)
        catalogue, blind = associate(found, blind, catalogue, providers.associator, config, step)

    # Missed sources and monitored positions are measured in every plane (4.5, 4.6), and new sources in earlier ones.
    forced = force_fit(processed, images, blind, catalogue, workers, config)
    backfilled = look_back(blind, catalogue, pointings, earlier, providers, step)

    # Each measurement extends a light curve (4.7).
    measured = [*backfilled, *sorted([*blind, *forced], key=lambda each: each.image.image_id)]
    catalogue, curves = aggregate(
        without_repeats(measured, catalogue, earlier, config), catalogue, providers.layout, earlier.totals
    )

    # The rules name the transients and variables, and each new event raises an alert (5.1).
    view = CurrentView(curves, catalogue, processed, pointings, earlier, providers)
    catalogue, candidates = judge(view, catalogue, providers, earlier.totals)
    catalogue = expire(measured, catalogue, config)
    catalogue, alerts = announce(candidates, catalogue, config, earlier.totals)

    totals = totals_after(earlier.totals, admission, curves, catalogue, alerts)
    return StepResult(admission, before, catalogue, totals, images, curves, alerts)


def totals_after(
    before: Totals,
    admission: Admission,
    curves: Sequence[ExtendedCurves],
    catalogue: Catalogue,
    alerts: Sequence[DueAlert],
) -> Totals:
    return Totals(
        step=before.step + 1,
        images=before.images + len(admission.images),
        measurements=before.measurements + sum(len(each.measurements.raw) for each in curves),
        candidates=max([before.candidates, *(row["candidate_id"] for row in catalogue.candidates.values())]),
        alerts=before.alerts + len(alerts),
    )

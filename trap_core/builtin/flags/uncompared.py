"""Doubts about a change that was measured without pixels, since fitted fluxes follow the beam."""

from collections.abc import Iterator

import numpy as np

from trap_core import sky
from trap_core.contracts import Doubt, Flag, Nominee, StepView

#: The share of a resolved source's flux that a fit may gain or lose when the beam changes.
_RESOLVED_SHARE = 0.5
#: A fit takes up less than a hundredth of a neighbour that is further than this many beams.
_REACH = 2.0
_POINTS = 48


def uncompared(nominee: Nominee, view: StepView) -> Iterator[Doubt]:
    image, source = view.image(nominee.image_id), nominee.source
    curve = view.light_curve(source, image.band_id, _POINTS)
    if nominee.baseline:
        curve = curve[np.isin(curve.image_id, [*nominee.during, *nominee.baseline])]
    if (curve.flags & Flag.EXTENDED).any():
        steady = float(np.median(np.abs(curve.int_flux)))
        yield Doubt("no_pixels", steady, _RESOLVED_SHARE * steady)

    beam = max((view.image(each).beam for each in curve.image_id.tolist()), key=lambda b: b.major, default=image.beam)
    places, blends = view.sources, []
    for other in view.neighbours(source, beam.major * _REACH).tolist():
        beams = float(
            beam.distance(*sky.offsets(places.ra[source], places.dec[source], places.ra[other], places.dec[other]))
        )
        flux = np.abs(view.light_curve(other, image.band_id, _POINTS).peak_flux)
        if len(flux) and (beams > 0.5 or not places.monitored[source]):
            # One measurement that stands for both sources may hold all of the other's flux.
            response = 1 if curve.shared.any() else 0.5 ** (2 * beams**2)
            blends.append(Doubt("blended", beams, float(flux.max()) * response, other))
    if blends:
        yield max(blends, key=lambda doubt: doubt.explains)

"""A calibrator, a rule and flags whose results cannot be mistaken for those of the built-in ones."""

import numpy as np

from trap_core import contracts, hookimpl


class Halved(contracts.Calibrator):
    name = "halved"

    def calibrate(self, plane, found, known, telescope):
        return contracts.Calibration(nodes=contracts.Corrections.constant(flux_scale=0.5))


class ThirdDetection(contracts.CandidateRule):
    """Nominates a source, changed or not, when it is detected for the third time."""

    name = "third_detection"
    state_size = 1

    def update(self, state, points):
        return state + np.isfinite(points.excess_sigma)[:, None]

    def nominate(self, view):
        return contracts.Findings(
            [
                contracts.Nominee(
                    source=source,
                    kind="variable",
                    image_id=new.image.image_id,
                    change=flux,
                    significance=3,
                    threshold=2,
                )
                for new in view.new_points
                for source, flux in zip(new.sources, new.points.int_flux, strict=True)
                if view.states(self.name)[new.image.band_id][source, 0] == 3
            ]
        )


class Faint(contracts.CandidateFlags):
    name = "faint"

    def doubts(self, nominees, view):
        return [[contracts.Doubt("faint", each.change, explains=0.1)] for each in nominees]


@hookimpl
def trap_calibrators():
    yield Halved()


@hookimpl
def trap_candidate_rules():
    yield ThirdDetection()


@hookimpl
def trap_candidate_flags():
    yield Faint()

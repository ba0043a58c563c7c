"""Events in Stokes V, of either sign, beyond what Stokes I leaks into it. Only a searched plane can have any."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from trap_core import hookimpl
from trap_core.builtin.calibration.surfaces import fit_surface
from trap_core.config import Config
from trap_core.contracts import (
    CandidateFlags,
    CandidateRule,
    Doubt,
    Findings,
    Flag,
    ImageContext,
    Nominee,
    StepView,
    TiedPoints,
)

_UNRELIABLE = int(Flag.EDGE | Flag.FIT_FAILED | Flag.BEYOND_PRIMARY_BEAM)
_POINTS = 48
#: A source's leakage reaches so many beams.
_REACH = 1.5
#: The leakage is measured from at least so many sources, in each of which noise is less than this share of Stokes I.
_FEWEST_SOURCES, _NOISIEST = 4, 0.03
#: The leakage at a place is taken to be within so many times its error of what the field gives.
_BOUND = 3.0


class StokesV(CandidateRule, CandidateFlags):
    name = "stokes_v"

    def __init__(self, config: Config) -> None:
        self._settings = config.transients

    def nominate(self, view: StepView) -> Findings:
        nominees: list[Nominee] = []
        for image, kind, sources, points in view.points_in("V"):
            if kind == "blind":
                leakage = self._leakage(view, image, sources.tolist())
                found = (self._judge(view, image, n, points[i : i + 1], leakage[n]) for i, n in enumerate(leakage))
                nominees += filter(None, found)
        return Findings(nominees, self._quiet(view))

    def doubts(self, nominees: Sequence[Nominee], view: StepView) -> list[list[Doubt]]:
        return [
            [Doubt("leakage", each.evidence["leakage"], each.evidence["leaked_flux"])]
            if "leaked_flux" in each.evidence
            else []
            for each in nominees
        ]

    def _leakage(self, view: StepView, image: ImageContext, wanted: list[int]) -> dict[int, float]:
        """For each ``wanted`` source, the most V over I that the field shows at its place, fitted without it."""
        total = {
            source: flux
            for each in view.new_points
            if (each.image.field_id, each.image.band_id, each.image.step) == (image.field_id, image.band_id, image.step)
            for source, flux in zip(each.sources.tolist(), each.points.peak_flux.tolist(), strict=True)
        }
        own = [each for each in view.points_in("V") if each.image.image_id == image.image_id and each.kind != "monitor"]
        sources = np.concatenate([each.sources for each in own])
        points = TiedPoints.concatenate([each.points for each in own])
        flux = np.array([total.get(source, 0) for source in sources.tolist()])
        is_bright = (points.peak_flux_err < _NOISIEST * flux) & (points.flags & _UNRELIABLE == 0)
        if is_bright.sum() < _FEWEST_SOURCES:
            return dict.fromkeys(wanted, self._settings.assumed_leakage)
        sources, points, flux, grid = sources[is_bright], points[is_bright], flux[is_bright], image.plane.grid
        pixels = np.array(grid.to_pixel(view.sources.ra[sources], view.sources.dec[sources]))
        x, y = 2 * pixels / np.maximum(np.array(grid.shape[::-1]) - 1, 1)[:, None] - 1
        fit = fit_surface(x, y, (points.peak_flux / flux)[None], (points.peak_flux_err / flux) ** 2, True)
        margin = _BOUND * math.hypot(fit.scatter, float(np.median(fit.error)))
        fitted = dict(zip(sources.tolist(), np.abs(fit.own[0]).tolist(), strict=True))
        return {source: fitted.get(source, max(fitted.values())) + margin for source in wanted}

    def _judge(
        self, view: StepView, image: ImageContext, source: int, point: TiedPoints, leakage: float
    ) -> Nominee | None:
        settings, flux, error = self._settings, float(point.peak_flux[0]), float(point.peak_flux_err[0])
        near = [source, *view.neighbours(source, _REACH * image.beam.major).tolist()]
        latest = np.concatenate([view.light_curve(each, image.band_id, 1).peak_flux for each in near])
        total = float(latest.max(initial=0))
        if abs(flux) - leakage * total < settings.rise_sigma * error or point.flags[0] & _UNRELIABLE:
            return None

        curve = view.light_curve(source, image.band_id, _POINTS, "V")
        curve = curve[(curve.mjd < point.mjd[0]) & (curve.flags & _UNRELIABLE == 0)]
        if len(curve) + 1 < settings.min_points:
            return None
        # The usual level, which an earlier flare must not raise.
        usual = curve.peak_flux[np.argsort(np.abs(curve.peak_flux))[(len(curve) - 1) // 2]]
        curve = curve[np.abs(curve.peak_flux - usual) <= settings.rise_sigma * curve.peak_flux_err]
        weights = curve.peak_flux_err**-2
        before = float(np.average(curve.peak_flux, weights=weights))
        change, lower = flux - before, min(abs(flux), abs(before))
        errors = {
            "noise": math.hypot(error, weights.sum() ** -0.5),
            "calibration_error": math.hypot(math.sqrt(2) * point.flux_scale_err[0], settings.subtraction_error) * lower,
        }
        significance = abs(change) / math.hypot(*errors.values())
        if significance < settings.rise_sigma or abs(change) < settings.min_change * lower:
            return None
        is_sure = point.excess_sigma[0] >= settings.margin
        return Nominee(
            source=source,
            kind=("likely" if is_sure else "marginal") if view.sources.is_new[source] else "variable",
            image_id=image.image_id,
            change=change,
            significance=significance,
            threshold=settings.rise_sigma,
            during=(image.image_id,),
            baseline=tuple(curve.image_id[-settings.deepest_images :].tolist()),
            # The earlier images leaked too. With no Stokes I at all, any change may be leakage.
            evidence=errors | {"leakage": leakage, "leaked_flux": 2 * leakage * total if len(latest) else abs(change)},
        )

    def _quiet(self, view: StepView) -> list[int]:
        """The sources that only this rule has announced, and that enough Stokes V images since have not shown."""
        others = {source for (source, _), each in view.candidates.items() if each.rule != self.name}
        quiet, count = [], self._settings.quiet_points
        for (source, _), standing in view.candidates.items() if view.points_in("V") else ():
            if source not in others and view.sources.announced[source]:
                curve = view.light_curve(source, standing.band_id, count, "V")
                is_calm = np.isnan(curve.excess_sigma) & (curve.measurement_id > standing.measurement_id)
                if is_calm.sum() == count:
                    quiet.append(source)
        return quiet


@hookimpl
def trap_candidate_rules(config: Config) -> Iterator[CandidateRule]:
    yield StokesV(config)


@hookimpl
def trap_candidate_flags(config: Config) -> Iterator[CandidateFlags]:
    yield StokesV(config)

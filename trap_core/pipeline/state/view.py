"""The view that candidate rules and flags have of a time step."""

import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trap_core import sky
from trap_core.archive.points import tied_points
from trap_core.contracts import (
    EarlierImage,
    Image,
    ImageContext,
    NewPoints,
    Sources,
    StandingCandidate,
    StepView,
    TiedPoints,
    Window,
)
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import AdmittedImage, ExtendedCurves
from trap_core.pipeline.state.catalogue import Catalogue
from trap_core.pipeline.state.earlier_images import earlier_images
from trap_core.pipeline.state.earlier_steps import EarlierSteps
from trap_core.pipeline.state.pointings import Pointings
from trap_core.sky import Floats, Indices

_SOURCE_COLUMNS = ("source_id", "ra", "monitored", "expired", "announced", "n_detections", "step", "widest_fit")


class CurrentView(StepView):
    def __init__(
        self,
        curves: Sequence[ExtendedCurves],
        catalogue: Catalogue,
        processed: Sequence[AdmittedImage],
        pointings: Pointings,
        earlier: EarlierSteps,
        providers: Providers,
    ) -> None:
        self._catalogue, self._pointings, self._earlier, self._providers = catalogue, pointings, earlier, providers
        self._admitted = {each.image_id: each for each in processed}
        self._step = earlier.totals.step + 1
        self.sources = Sources(
            **{name: _read_only(catalogue[name]) for name in _SOURCE_COLUMNS},
            dec=_read_only(catalogue["decl"]),
            is_new=(catalogue["step"] == self._step) & (catalogue["parent_id"] == 0) & ~catalogue["monitored"],
        )
        measured = [each.measurements for each in curves]
        self._points = [NewPoints(each.image, each.kind, each.links.rows, each.points) for each in measured]
        self.new_points = self.points_in("I")
        self._images = {each.image.image_id: each.image for each in measured}
        self.candidates = {
            (int(catalogue.row_of(source_id)), kind): StandingCandidate(
                row["rule"] or "",
                row["band_id"],
                row["measurement_id"],
                row["significance"],
                json.loads(row["flag_values"] or "{}"),
            )
            for (source_id, kind), row in catalogue.candidates.items()
        }

    def points_in(self, stokes: str) -> Sequence[NewPoints]:
        return [each for each in self._points if each.image.plane.stokes == stokes]

    def states(self, rule: str) -> Mapping[int, Floats]:
        part, catalogue = self._providers.layout.rule_parts[rule], self._catalogue
        bands = sorted(band_id for band_id, stokes in catalogue.curves if stokes == "I")
        return {band_id: _read_only(catalogue.curves_of(band_id, "I").state[:, part]) for band_id in bands}

    def metric(self, column: str, band_id: int, sources: Indices) -> Floats:
        if not len(sources):
            return np.empty(0)
        return self._providers.layout.values(self._catalogue.curves_of(band_id, "I").state[sources], column)[column]

    def light_curve(self, source: int, band_id: int, limit: int, stokes: str = "I") -> TiedPoints:
        parts = [
            tied_points([])[0]
            if self.sources.is_new[source]
            else self._earlier.points(self._stored_id(source), band_id, limit, stokes)
        ]
        parts += [
            each.points[each.sources == source] for each in self.points_in(stokes) if each.image.band_id == band_id
        ]
        points = TiedPoints.concatenate(parts)[-limit:]
        return points[np.argsort(points.mjd, kind="stable")]

    def image(self, image_id: int) -> ImageContext:
        return self._images.get(image_id) or self._earlier.image(image_id)

    def earlier_images(self, image: ImageContext, sources: Indices) -> Sequence[EarlierImage]:
        ra, dec = self.sources.ra[sources], self.sources.dec[sources]
        found = earlier_images(image, ra, dec, self._pointings, self._earlier, self._providers.config)
        return [each for each in found if each.image.time < image.time]

    def cutout(self, image: ImageContext, window: Window) -> Image | None:
        if (admitted := self._admitted.get(image.image_id)) is None:
            return self._earlier.cutout(image, window)
        return admitted.cutout(self._providers.toolkit.reader, window)

    def neighbours(self, source: int, arcsec: float) -> Indices:
        chords = np.square(self._vectors - self._vectors[source]).sum(axis=1)
        near = np.flatnonzero((chords <= sky.chord(arcsec / sky.ARCSEC_PER_DEGREE) ** 2) & self._catalogue.active)
        near = near[near != source]
        return np.asarray(near[np.argsort(chords[near], kind="stable")])

    def measurement_id(self, source: int, image_id: int) -> int:
        """Of the source's point in an image."""
        for each in self._points:
            if each.image.image_id == image_id and (own := each.sources == source).any():
                return int(each.points.measurement_id[own][0])
        return self._earlier.measurement_id(self._stored_id(source), image_id)

    def _stored_id(self, source: int) -> int:
        """The source under which its earlier points are stored, which for a new fork is its ancestor."""
        return int(self.sources.source_id[self._forks.get(source, source)])

    @cached_property
    def _forks(self) -> dict[int, int]:
        return self._catalogue.forks(self._step)

    @cached_property
    def _vectors(self) -> Floats:
        return sky.to_vectors(self.sources.ra, self.sources.dec)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view

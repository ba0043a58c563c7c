"""Earlier time steps, read from the archive. Whatever is kept in memory here can be read again."""

import math
from collections import OrderedDict, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from sqlalchemy import func

from trap_core.archive import schema
from trap_core.archive.batch import stored
from trap_core.archive.cone import Cone
from trap_core.archive.points import stored_points, tied_points
from trap_core.archive.schema import associations, images
from trap_core.archive.stored_image import StoredImage, stored_images
from trap_core.archive.writer import AnyRow, Writer
from trap_core.contracts import (
    Flag,
    Image,
    ImageContext,
    ImageSummary,
    Measurements,
    Plane,
    SkyGrid,
    TiedPoints,
    Window,
)
from trap_core.execution.tasks import ForcedTask, Targets
from trap_core.ingest.duplicates import OTHER_DURATION, SAME_TIME, ArchivedPlane
from trap_core.pipeline.providers import Providers
from trap_core.pipeline.records import Totals
from trap_core.pipeline.state.bands import KnownBand
from trap_core.pipeline.state.catalogue import COLUMNS, Catalogue, Curves
from trap_core.pipeline.state.earlier_steps import LATEST_GRIDS, EarlierSteps, ImageOrder, ImageStatistics
from trap_core.pipeline.state.pointings import Pointings
from trap_core.pipeline.state.settings_history import last_step_with_other_settings

if TYPE_CHECKING:
    from trap_core.pipeline.step import StepResult

_SERIES_KEPT = 256
_IMAGES_KEPT = 512


class ArchivedSteps(EarlierSteps):
    def __init__(self, writer: Writer, providers: Providers) -> None:
        self.writer, self._providers = writer, providers
        fields, bands = schema.fields, schema.bands
        cones = writer.fetch(writer.select(fields, *fields.c["ra", "decl", "radius"]).order_by(fields.c.field_id))
        self.pointings = Pointings(np.array([tuple(row) for row in cones], float).reshape(-1, 3))
        known = writer.fetch(writer.select(bands, *bands.c[KnownBand._fields]).order_by(bands.c.band_id))
        self.bands: Sequence[KnownBand] = [KnownBand._make(row) for row in known]
        latest: datetime | None = writer.fetch(writer.select(images, func.max(images.c.start_time)))[0][0]
        self._known_durations: tuple[float, float] | None = None
        self.latest_time = latest and latest.replace(tzinfo=UTC)
        ids = schema.steps.c.step, images.c.image_id, schema.measurements.c.measurement_id
        self.totals = Totals(
            *map(writer.highest, (*ids, schema.candidates.c.candidate_id, schema.alerts.c.alert_number))
        )
        self._images_at_start = self.totals.images
        last = writer.fetch(writer.select(schema.steps).where(schema.steps.c.step == self.totals.step))
        sources = max(writer.highest(table.c.source_id) for table in (schema.sources, schema.retired_sources))
        #: The ids up to the last that belong to no source, since a rebuild lost it.
        self.retired: int = writer.fetch(writer.select(schema.retired_sources, func.count()))[0][0]
        self._view: tuple[Sequence[Cone], Catalogue] = (
            [],
            Catalogue(providers.layout.size, sources, last[0].max_drift if last else 0.0),
        )
        self._observed: set[tuple[int, int]] | None = None
        self._series: OrderedDict[tuple[int, int, str], deque[ImageStatistics]] = OrderedDict()
        self._grids: dict[tuple[int, int, str], deque[SkyGrid]] = {}
        self._decoded: OrderedDict[int, StoredImage] = OrderedDict()
        self._listed: dict[tuple[Any, ...], list[int]] = {}

    @property
    def source_count(self) -> int:
        return self._view[1].last_source_id - self.retired

    def advance(self, result: "StepResult") -> None:
        """Take in a step. Call this just before its rows are written, and start afresh if that fails."""
        admission = result.admission
        for image in admission.images:
            assert image.plane.time
            self.latest_time = max(self.latest_time or image.plane.time, image.plane.time)
            if self._known_durations and (duration := image.plane.duration):
                self._known_durations = min(self._known_durations[0], duration), max(self._known_durations[1], duration)
            if self._observed is not None:
                self._observed.add((image.field_id, image.band_id))
            if image.duplicate_of is None and math.isfinite(image.examined.rms):
                context = result.images.get(image.image_id)
                entry = ImageStatistics(image.summary, context.calibration.flux_scatter if context else math.nan)
                self.statistics(image.field_id, image.band_id, image.plane.stokes).append(entry)
            if image.processed and (key := (image.field_id, image.band_id, image.plane.stokes)) in self._grids:
                self._grids[key].append(image.plane.grid)
        if len(self._grids) > max(_SERIES_KEPT, len(admission.images)):
            self._grids.clear()
        while len(self._series) > max(_SERIES_KEPT, len(admission.images)):
            self._series.popitem(last=False)
        self.totals, self.pointings, self.bands = result.totals, admission.pointings, admission.bands
        self._view = self._view[0], result.catalogue
        self._listed.clear()

    def forget_catalogue(self, latest: Catalogue) -> None:
        """Keep only the totals of the ``latest`` catalogue, which must be written."""
        self._view = [], Catalogue(latest.state_size, latest.last_source_id, latest.max_drift)

    def catalogue(self, cones: Sequence[Cone]) -> Catalogue:
        if self._view[0] != cones:
            self.forget_catalogue(self._view[1])
            self._view = cones, _load_catalogue(self.writer, self._view[1], cones)
        return self._view[1]

    def simultaneous(self, planes: Sequence[Plane]) -> Sequence[ArchivedPlane]:
        times = [plane.time for plane in planes if plane.time]
        if not times or self.latest_time is None or min(times) - SAME_TIME > self.latest_time:
            return []
        during = images.c.start_time.between(stored(min(times) - SAME_TIME), stored(max(times) + SAME_TIME))
        return self._planes(during)

    def concurrent(self, planes: Sequence[Plane]) -> Sequence[ArchivedPlane]:
        found = [*self.simultaneous(planes)]
        for time, duration in {(plane.time, plane.duration) for plane in planes if plane.time and plane.duration}:
            shortest, longest = self._durations
            if longest >= OTHER_DURATION * duration or shortest * OTHER_DURATION <= duration:
                first, last = time - timedelta(seconds=longest), time + timedelta(seconds=duration)
                other_length = ~images.c.duration.between(duration / OTHER_DURATION, duration * OTHER_DURATION)
                found += self._planes(images.c.start_time.between(stored(first), stored(last)), other_length)
        return found

    def pixels_of(self, image_id: int) -> Image | None:
        image = self.image(image_id)
        return self.cutout(image, Window(0, image.plane.grid.shape[1], 0, image.plane.grid.shape[0]))

    def checksum_in_earlier_run(self, plane: Plane) -> int | None:
        return self._earlier_checksums.get(hash((stored(plane.url), plane.index)))

    @cached_property
    def _earlier_checksums(self) -> dict[int, int]:
        """Read once, and by a hash of the path, which keeps it small."""
        column = images.c
        query = self.writer.select(images, column.url, column.plane, column.checksum).order_by(column.image_id)
        query = query.where(column.status == "processed", column.image_id <= self._images_at_start)
        rows = self.writer.fetch(query) if self._images_at_start else ()
        return {hash((row.url, row.plane)): row.checksum for row in rows}

    def settings_changed_since(self, step: int) -> bool:
        return step <= self._last_step_with_other_settings

    @cached_property
    def _last_step_with_other_settings(self) -> int:
        return last_step_with_other_settings(self.writer)

    @property
    def _durations(self) -> tuple[float, float]:
        """The shortest and the longest of any image."""
        if self._known_durations is None:
            query = self.writer.select(images, func.min(images.c.duration), func.max(images.c.duration))
            shortest, longest = list(self.writer.fetch(query)[0])
            self._known_durations = shortest or math.inf, longest or 0.0
        return self._known_durations

    def _planes(self, *conditions: Any) -> list[ArchivedPlane]:
        query = self.writer.select(images, *images.c[ArchivedPlane._fields]).where(*conditions)
        return [ArchivedPlane._make(row) for row in self.writer.fetch(query)]

    def observed(self) -> Collection[tuple[int, int]]:
        if self._observed is None:
            pairs = self.writer.select(images, images.c.field_id, images.c.band_id).distinct()
            self._observed = {(row.field_id, row.band_id) for row in self.writer.fetch(pairs)}
        return self._observed

    def statistics(self, field_id: int, band_id: int, stokes: str) -> deque[ImageStatistics]:
        key, column, length = (field_id, band_id, stokes), images.c, self._providers.config.quality.history
        if key not in self._series:
            query = (
                self.writer.select(images)
                .where(column.field_id == field_id, column.band_id == band_id, column.stokes == stokes)
                .where(column.duplicate_of.is_(None), column.rms.is_not(None))
            )
            rows = self.writer.fetch(query.order_by(column.image_id.desc()).limit(length))
            self._series[key] = deque(map(_statistics, reversed(rows)), maxlen=length)
        self._series.move_to_end(key)
        return self._series[key]

    def images(
        self, field_id: int, band_id: int, order: ImageOrder, limit: int, stokes: str = "I"
    ) -> Sequence[ImageContext]:
        key, column = (field_id, band_id, order, limit, stokes), images.c
        if key not in self._listed:
            series = column.field_id == field_id, column.band_id == band_id, column.stokes == stokes
            # A blank image has no noise, and databases disagree on where NULL sorts.
            query = self.writer.select(images, column.image_id).where(*series, column.rms_min > 0, column.rms > 0)
            keys: Sequence[Any] = [column.image_id.desc()] if order == "latest" else [column[order], column.image_id]
            self._listed[key] = [row.image_id for row in self.writer.fetch(query.order_by(*keys).limit(limit))]
        return [each.context for each in self._stored(self._listed[key])]

    def latest_grids(self, field_id: int, band_id: int) -> Collection[SkyGrid]:
        if (key := (field_id, band_id, "I")) not in self._grids:
            latest = self.images(field_id, band_id, "latest", LATEST_GRIDS)
            self._grids[key] = deque((each.plane.grid for each in reversed(latest)), LATEST_GRIDS)
        return self._grids[key]

    def image(self, image_id: int) -> ImageContext:
        return self._stored([image_id])[0].context

    def points(self, source_id: int, band_id: int, limit: int, stokes: str = "I") -> TiedPoints:
        link = associations.c
        query = stored_points(self.writer.dataset_id).where(
            link.source_id == source_id, link.band_id == band_id, link.stokes == stokes
        )
        return tied_points(self.writer.fetch(query.order_by(link.measurement_id.desc()).limit(limit))[::-1])[0]

    def measurement_id(self, source_id: int, image_id: int) -> int:
        own = associations.c.source_id == source_id, schema.measurements.c.image_id == image_id
        if not (rows := self.writer.fetch(stored_points(self.writer.dataset_id).where(*own))):
            raise LookupError(f"source {source_id} has no point in image {image_id}")
        return int(rows[0].measurement_id)

    def points_of_observation(self, observation_id: int) -> Mapping[int, tuple[float, bool]]:
        column = images.c
        members = self.writer.select(images, column.image_id).where(
            column.image_id >= observation_id, func.coalesce(column.same_data_as, column.image_id) == observation_id
        )
        query = stored_points(self.writer.dataset_id).where(schema.measurements.c.image_id.in_(members.correlate(None)))
        rows = self.writer.fetch(query.order_by(associations.c.measurement_id))
        points = tied_points(rows)[0]
        return {
            row.source_id: (flux, bool(flags & Flag.EDGE))
            for row, flux, flags in zip(rows, points.peak_flux, points.flags, strict=True)
        }

    def force(self, image: ImageContext, window: Window, targets: Targets) -> Measurements | None:
        if (part := self.cutout(image, window)) is None:
            return None
        return self._providers.toolkit.force(ForcedTask(part.plane, image.maps.cut(window), [targets], part))[0]

    def cutout(self, image: ImageContext, window: Window) -> Image | None:
        return self._providers.earlier_pixels.cutout(self._stored([image.image_id])[0], window)

    def _stored(self, image_ids: Sequence[int]) -> list[StoredImage]:
        if missing := [image_id for image_id in image_ids if image_id not in self._decoded]:
            for row in self.writer.fetch(stored_images(self.writer.dataset_id).where(images.c.image_id.in_(missing))):
                self._decoded[row.image_id] = StoredImage(row)
        for image_id in image_ids:
            self._decoded.move_to_end(image_id)
        while len(self._decoded) > max(_IMAGES_KEPT, len(image_ids)):
            self._decoded.popitem(last=False)
        return [self._decoded[image_id] for image_id in image_ids]


def _statistics(row: AnyRow) -> ImageStatistics:
    time, rejected = row.start_time.replace(tzinfo=UTC), row.status == "rejected"
    summary = ImageSummary(
        time,
        row.duration,
        row.bandwidth,
        row.telescope,
        row.rms,
        rejected,
        math.nan if row.brightest is None else row.brightest,
    )
    return ImageStatistics(summary, math.nan if row.flux_scatter is None else row.flux_scatter)


def _load_catalogue(writer: Writer, empty: Catalogue, cones: Sequence[Cone]) -> Catalogue:
    table, found, candidates = schema.sources, dict[int, AnyRow](), {}
    curve_rows: list[AnyRow] = []
    for cone in cones:
        inside = cone.zones(empty.max_drift), cone.holds(table.c.x, table.c.y, table.c.z)
        wanted = writer.select(table, table.c.source_id).where(*inside)
        found |= {row[0]: row for row in writer.fetch(writer.select(table, *table.c[*COLUMNS, "name"]).where(*inside))}
        curve_rows += writer.fetch(writer.select(schema.curves).where(schema.curves.c.source_id.in_(wanted)))
        standing = schema.candidates.c.source_id.in_(wanted), schema.candidates.c.until_step.is_(None)
        for row in writer.fetch(writer.select(schema.candidates).where(*standing)):
            candidates[row.source_id, row.kind] = row._asdict()

    rows = [found[source_id] for source_id in sorted(found)]
    columns: dict[str, Any] = {
        name: np.array([row[number] if kind is float else row[number] or 0 for row in rows], kind)
        for number, (name, kind) in enumerate(COLUMNS.items())
    }
    curves = {key: Curves.empty(len(rows), empty.state_size) for key in {(r.band_id, r.stokes) for r in curve_rows}}
    positions = np.searchsorted(columns["source_id"], [row.source_id for row in curve_rows])
    for position, row in zip(positions, curve_rows, strict=True):
        own = curves[row.band_id, row.stokes]
        own.state[position] = np.frombuffer(row.state, "<f8")
        own.latest[position], own.octave[position] = row.measurement_id, row.eta_octave
    names = {row[0]: row[-1] for row in rows if row[-1] is not None}
    return replace(empty, columns=columns, curves=curves, names=names, candidates=candidates)

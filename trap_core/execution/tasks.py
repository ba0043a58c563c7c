"""The work that executors do on one plane. It depends on nothing but the plane and the config."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from trap_core.config.images import QualitySettings
from trap_core.contracts import (
    Coverage,
    Extraction,
    Image,
    ImageCheck,
    Measurements,
    NoiseMaps,
    Plane,
    SourceFinder,
    Telescope,
    Verdict,
    Window,
)
from trap_core.contracts.image import FWHM_PER_SIGMA
from trap_core.errors import PluginError, UnreadableImage
from trap_core.execution.beam_fit import beam_warning
from trap_core.ingest.fingerprint import checksum, file_stamp
from trap_core.ingest.reader import ImageReader
from trap_core.registry.failures import reporting_failure
from trap_core.registry.plugins import Registry
from trap_core.sky import Floats

NO_BEAM = "it has no restoring beam; supply image.beam_major, image.beam_minor and image.beam_angle"


@dataclass(frozen=True, eq=False)
class Examined:
    """A plane after the checks and the blind search. Without ``maps`` it is unreadable or rejected."""

    plane: Plane
    unreadable: str | None = None
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    rms: float = math.nan
    checksum: int | None = None
    file_stamp: int | None = None
    maps: NoiseMaps | None = None
    extraction: Extraction | None = None
    #: Kept only to spare a second read, or because there is no file.
    image: Image | None = None
    has_no_file: bool = False

    @property
    def search_result(self) -> tuple[NoiseMaps, Extraction] | None:
        return (self.maps, self.extraction) if self.maps and self.extraction else None

    def cutout(self, reader: ImageReader, window: Window) -> Image | None:
        """``None`` if the file has gone since it was searched."""
        if self.image:
            return self.image.cut(window)
        try:
            return reader.load(self.plane, window)
        except UnreadableImage:
            return None


@dataclass(frozen=True, eq=False)
class Targets:
    """Positions to measure, and the other sources that must not leak into them."""

    ra: Floats
    dec: Floats
    known_ra: Floats
    known_dec: Floats


@dataclass(frozen=True, eq=False)
class ForcedTask:
    plane: Plane
    maps: NoiseMaps
    targets: Sequence[Targets]
    image: Image | None = None


class Toolkit:
    """The providers that a worker needs."""

    def __init__(self, registry: Registry) -> None:
        self.reader = ImageReader(registry)
        self.finder: SourceFinder = registry.choose("trap_source_finders", "source_finder")
        self._quality = registry.config.quality
        checks = registry.providers("trap_quality_checks") if registry.config.quality.enabled else []
        self.checks = [check for check in checks if isinstance(check, ImageCheck)]

    def examine(self, item: Plane | Image, keep_pixels: bool = False) -> Examined:
        """Read, check, map and search. Trouble with this plane alone is a result, not an exception."""
        plane = item.plane if isinstance(item, Image) else item
        # Taken first, so that a file that changes while it is read counts as changed.
        stamp = None if isinstance(item, Image) else file_stamp(plane.url)
        try:
            image = item if isinstance(item, Image) else self.reader.load(plane)
            examined = self._check(image)
            if not any(verdict.outcome == "rejected" for verdict in examined.verdicts.values()):
                examined = self._search(image, examined)
        except (UnreadableImage, PluginError) as error:
            return Examined(plane, unreadable=str(error))
        except MemoryError:
            return Examined(plane, unreadable="it does not fit in memory; use fewer --workers")
        wanted = image is item or (keep_pixels and examined.maps is not None)
        if examined.extraction and (warning := beam_warning(image, examined.extraction.measurements)):
            plane = replace(plane, warnings=(*plane.warnings, warning))
        # The loaded image's plane says Jy/beam, and would spoil a second read of a file in another unit.
        return replace(
            examined, plane=plane, file_stamp=stamp, image=image if wanted else None, has_no_file=image is item
        )

    def force(self, task: ForcedTask) -> list[Measurements]:
        image = task.image or self.reader.load(task.plane)
        with reporting_failure("source finder", self.finder.name):
            fits = [self.finder.force(image, task.maps, t.ra, t.dec, t.known_ra, t.known_dec) for t in task.targets]
            if [len(fit) for fit in fits] != [len(targets.ra) for targets in task.targets]:
                raise ValueError("it did not give one row for each position")
        return fits

    def check_again(self, image: Image, extraction: Extraction) -> dict[str, Verdict]:
        """The verdicts that ``examine`` would give on an image whose search is known."""
        verdicts = self._check(image).verdicts
        is_rejected = any(verdict.outcome == "rejected" for verdict in verdicts.values())
        too_many = None if is_rejected else _too_many_detections(image.plane, extraction, self._quality)
        return verdicts | {"detections": too_many} if too_many else verdicts

    def _check(self, image: Image) -> Examined:
        plane, verdicts = image.plane, {}
        if not math.isfinite(plane.grid.radius):
            raise UnreadableImage("none of its pixels lies on the sky")
        if plane.beam is None:
            # A blank channel has no beam, and is a normal part of a cube.
            if image.rms > 0:
                raise UnreadableImage(NO_BEAM)
            verdicts["blank"] = Verdict("rejected", "the image is blank")
        elif (width := plane.beam.in_pixels(plane.grid)[0]) > max(plane.grid.shape):
            raise UnreadableImage(
                f"its beam of {plane.beam.major:g} arcsec is {width:.0f} pixels long, more than the whole image, "
                "as when BMAJ is not in degrees; supply image.beam_major and image.beam_minor"
            )
        for check in self.checks if plane.beam else ():
            with reporting_failure("quality check", check.name):
                if verdict := check.check(image):
                    verdicts[check.name] = verdict
        return Examined(plane, verdicts=verdicts, rms=image.rms, checksum=checksum(image))

    def _search(self, image: Image, examined: Examined) -> Examined:
        with reporting_failure("source finder", self.finder.name):
            maps = self.finder.maps(image)
            if image.plane.stokes not in self.finder.stokes:
                return replace(examined, maps=maps, extraction=_unsearched(image))
            extraction = self.finder.find(image, maps)
            found = extraction.measurements
            usable = measured(found) & np.isfinite(found.ra + found.dec) & (found.ra_err > 0) & (found.dec_err > 0)
        if not usable.all():
            extraction = replace(extraction, measurements=found[usable])
        if verdict := _too_many_detections(image.plane, extraction, self._quality):
            return replace(examined, verdicts={**examined.verdicts, "detections": verdict})
        return replace(examined, maps=maps, extraction=extraction)


def with_telescope_flags(fits: Measurements, plane: Plane, telescope: Telescope | None) -> Measurements:
    if telescope is None:
        return fits
    with reporting_failure("telescope", telescope.name):
        return replace(fits, flags=fits.flags | telescope.flags(plane, fits))


def measured(fits: Measurements) -> NDArray[np.bool_]:
    """The rows that can enter a light curve."""
    total = fits.peak_flux + fits.int_flux + fits.peak_flux_err + fits.int_flux_err
    return np.asarray(np.isfinite(total) & (fits.peak_flux_err > 0) & (fits.int_flux_err > 0))


def _unsearched(image: Image) -> Extraction:
    return Extraction(Measurements.of(0), math.nan, Coverage.from_mask(np.isfinite(image.pixels)))


def _too_many_detections(plane: Plane, extraction: Extraction, limits: QualitySettings) -> Verdict | None:
    count = len(extraction.measurements)
    if count <= limits.max_detections or plane.beam is None:
        return None
    beam_area = 2 * math.pi * math.prod(plane.beam.in_pixels(plane.grid)) / FWHM_PER_SIGMA**2
    limit = max(limits.max_detections, extraction.searched.size / beam_area * limits.max_detections_per_beam)
    if count <= limit:
        return None
    return Verdict("rejected", f"{count} detections are more than the plausible {limit:.0f}", count, limit)

"""Null detections, monitored positions and expiry (Swinbank et al. 2015, 4.5 and 4.6)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trap_core import sky
from trap_core.config import Config
from trap_core.contracts import Measurements
from trap_core.contracts.image import FWHM_PER_SIGMA
from trap_core.errors import PluginError, UnreadableImage
from trap_core.execution.tasks import Examined, ForcedTask, Targets, measured
from trap_core.execution.workers import Workers
from trap_core.pipeline.catalogue import Catalogue
from trap_core.pipeline.records import Entry, Frame, Group
from trap_core.sky import Floats, Indices


class PlaneFailed(Exception):
    """A plane that was examined could not be measured again. The step is repeated without it."""

    def __init__(self, examined: Examined, reason: str) -> None:
        super().__init__(reason)
        self.examined = examined


def force_fits(
    entries: Sequence[Entry], blind: Mapping[int, Group], catalogue: Catalogue, workers: Workers
) -> list[Group]:
    """Measure, in every plane, each source that it did not detect and each monitored position."""
    started = []
    for entry in entries:
        frame = entry.frame
        if wanted := _wanted(frame, blind.get(entry.image_id), catalogue):
            assert entry.examined.maps
            task = ForcedTask(entry.plane, entry.examined.maps, [each[2] for each in wanted], entry.examined.image)
            started.append((entry, frame, wanted, workers.force(task)))
    groups = []
    for entry, frame, wanted, result in started:
        try:
            fits = result()
        except (UnreadableImage, PluginError) as error:
            raise PlaneFailed(entry.examined, str(error)) from error
        for (kind, rows, targets), fit in zip(wanted, fits, strict=True):
            groups.append(forced_group(frame, kind, fit, targets, rows))
    return groups


def forced_group(frame: Frame, kind: str, fit: Measurements, targets: Targets, rows: Indices) -> Group:
    usable = measured(fit)
    return Group(frame, kind, replace(fit, ra=targets.ra, dec=targets.dec)[usable], rows[usable])


def monitor_targets(frame: Frame, ra: Floats, dec: Floats, known_ra: Floats, known_dec: Floats) -> Targets:
    """A source within half a beam of a monitored position is the thing monitored, not a neighbour."""
    reach = frame.beam.major / 2 / sky.ARCSEC_PER_DEGREE
    own, other = sky.pairs_within(sky.to_vectors(ra, dec), sky.to_vectors(known_ra, known_dec), reach)
    grid = frame.plane.grid
    x, y = grid.to_pixel(ra[own], dec[own])
    apart = np.transpose(grid.to_pixel(known_ra[other], known_dec[other])) - np.transpose([x, y])
    sigmas_squared = np.einsum("ni,nij,nj->n", apart, np.linalg.inv(frame.beam.pixel_covariance(grid, x, y)), apart)
    itself = other[sigmas_squared < (FWHM_PER_SIGMA / 2) ** 2]
    return Targets(ra, dec, np.delete(known_ra, itself), np.delete(known_dec, itself))


def expire(groups: Sequence[Group], catalogue: Catalogue, config: Config) -> None:
    """Count the steps in which each source was covered and missed, and retire the likely noise peaks."""
    limit = config.association.expire_after
    detected, covered = np.zeros((2, len(catalogue)), bool)
    for group in groups:
        rows = group.links.rows
        if group.kind == "blind":
            detected[rows] = True
            excess = group.measured.significance[group.links.index] - group.frame.detection_sigma
            returned = (catalogue["n_missed"][rows] >= limit) & (excess >= config.transients.margin)
            # A clear return after a long absence is a new event, which may raise an alert of its own.
            catalogue.set(rows[returned], announced=False)
        elif group.kind == "forced" and group.frame.plane.stokes == "I":
            covered[rows] |= group.frame.searched.holds(*group.frame.plane.grid.to_pixel(group.raw.ra, group.raw.dec))
    catalogue.set(np.flatnonzero(detected), n_missed=0)
    missed = np.flatnonzero(covered & ~detected)
    catalogue.set(missed, n_missed=catalogue["n_missed"][missed] + 1)
    for row in missed[(catalogue["n_detections"][missed] == 1) & (catalogue["n_missed"][missed] >= limit)]:
        if (catalogue["source_id"][row], "likely") not in catalogue.candidates:
            catalogue.set(row, expired=True)


def _wanted(frame: Frame, blind: Group | None, catalogue: Catalogue) -> list[tuple[str, Indices, Targets]]:
    missing = catalogue.in_play
    known_ra, known_dec = (blind.raw.ra, blind.raw.dec) if blind else (np.empty(0), np.empty(0))
    if blind:
        missing[blind.links.rows] = False
    wanted = []
    rows, ra, dec = _on_image(frame, np.flatnonzero(missing), catalogue)
    if len(rows):
        wanted.append(("forced", rows, Targets(ra, dec, known_ra, known_dec)))
    known_ra, known_dec = np.concatenate([known_ra, ra]), np.concatenate([known_dec, dec])
    rows, ra, dec = _on_image(frame, np.flatnonzero(catalogue["monitored"]), catalogue)
    if len(rows):
        wanted.append(("monitor", rows, monitor_targets(frame, ra, dec, known_ra, known_dec)))
    return wanted


def _on_image(frame: Frame, rows: Indices, catalogue: Catalogue) -> tuple[Indices, Floats, Floats]:
    if not len(rows):
        return rows, np.empty(0), np.empty(0)
    ra, dec = frame.calibration.in_image(catalogue["ra"][rows], catalogue["decl"][rows])
    held = frame.plane.grid.holds(*frame.plane.grid.to_pixel(ra, dec))
    return rows[held], ra[held], dec[held]

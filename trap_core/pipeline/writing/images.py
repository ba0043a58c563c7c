"""Write what is known of each image of a time step."""

import json
from typing import NamedTuple

import numpy as np

from trap_core.archive import schema
from trap_core.archive.batch import Batch
from trap_core.archive.packing import pack_corrections, pack_coverage, pack_fits, pack_noise
from trap_core.archive.stored_image import CALIBRATION_COLUMNS
from trap_core.contracts import Calibration, Extraction, ImageContext, Measurements, NoiseMaps
from trap_core.pipeline.image_settings import Digests
from trap_core.pipeline.records import AdmittedImage


class ImageRecord(NamedTuple):
    """What the archive keeps of an image for the sake of a later rebuild."""

    pixel_url: str | None
    #: The header values that the user gave, as JSON.
    supplied: str
    digests: Digests
    search: tuple[NoiseMaps, Extraction] | None
    spare_forced_fits: Measurements | None = None


def write_image(
    image: AdmittedImage, context: ImageContext | None, record: ImageRecord, batch: Batch, step: int
) -> None:
    """A rejected image has no ``context``. If it was searched, that is kept, since a rebuild may accept it."""
    plane, examined, beam = image.plane, image.examined, image.plane.beam
    searched = {}
    if context:
        searched = {name: getattr(context, name) for name in ("rms_min", "rms_max")}
        searched |= {name: getattr(context.calibration, name) for name in CALIBRATION_COLUMNS}
        searched |= {"n_detections": len(image.found), "flux_error_fraction": flux_error_fraction(context.calibration)}
    if record.search:
        (maps, extraction), spare_fits, none = record.search, None, Measurements.of(0)
        searched["detection_sigma"] = extraction.detection_sigma
        if context is None or record.spare_forced_fits is not None:
            spare_fits = pack_fits(none if context else extraction.measurements, record.spare_forced_fits or none)
        batch.insert(
            schema.image_maps,
            image_id=image.image_id,
            wcs=json.dumps(plane.grid.to_header(), sort_keys=True) if any(plane.grid.origin) else plane.grid.keywords,
            n_rows=plane.grid.shape[0],
            n_columns=plane.grid.shape[1],
            noise=pack_noise(maps),
            searched=pack_coverage(extraction.searched),
            keywords=_kept_keywords(image),
            corrections=context and pack_corrections(context.calibration.nodes),
            spare_fits=spare_fits,
        )
    ra, dec = plane.grid.centre
    batch.insert(
        schema.images,
        image_id=image.image_id,
        step=step,
        url=plane.url,
        plane=plane.index,
        start_time=plane.time,
        **{name: getattr(plane, name) for name in ("duration", "freq", "bandwidth", "stokes", "telescope")},
        band_id=image.band_id or None,
        field_id=image.field_id or None,
        ra=ra,
        decl=dec,
        radius=plane.grid.radius,
        **{f"beam_{name}": beam and float(getattr(beam, name)) for name in ("major", "minor", "angle")},
        rms=examined.rms,
        status=image.status,
        reason=image.rejection,
        duplicate_of=image.duplicate_of,
        primary_beam_corrected=plane.primary_beam_corrected,
        same_data_as=image.same_data_as,
        brightest=image.summary.brightest,
        checksum=examined.checksum,
        file_stamp=examined.file_stamp,
        pixel_url=record.pixel_url,
        supplied=record.supplied,
        check_settings=record.digests.checks,
        search_settings=record.digests.search,
        **searched,
    )
    verdicts = list(image.verdicts.values())
    batch.insert(
        schema.quality_results,
        len(verdicts),
        image_id=image.image_id,
        check_name=list(image.verdicts),
        outcome=[verdict.outcome for verdict in verdicts],
        measured=np.array([verdict.value for verdict in verdicts], float),
        threshold=np.array([verdict.limit for verdict in verdicts], float),
        message=[verdict.message or None for verdict in verdicts],
    )


def _kept_keywords(image: AdmittedImage) -> str | None:
    header, keys = image.plane.header, image.telescope.keywords if image.telescope else ()
    kept = {key: header[key] for key in keys if key in header}
    return json.dumps(kept) if kept else None


def flux_error_fraction(calibration: Calibration) -> float:
    errors = np.sort(calibration.nodes.flux_scale_err, axis=None)
    return float(errors[len(errors) // 2])

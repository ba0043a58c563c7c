"""Write what is known of each image of a time step."""

import json

import numpy as np

from trap_core.archive import schema
from trap_core.archive.batch import Batch
from trap_core.archive.packing import pack_corrections, pack_coverage, pack_noise
from trap_core.archive.stored_image import CALIBRATION_COLUMNS
from trap_core.contracts import Calibration, ImageContext
from trap_core.pipeline.records import AdmittedImage


def write_image(
    image: AdmittedImage, context: ImageContext | None, pixel_url: str | None, batch: Batch, step: int
) -> None:
    """A rejected image has no ``context``."""
    plane, examined, beam = image.plane, image.examined, image.plane.beam
    searched = {}
    if context:
        searched = {name: getattr(context, name) for name in ("rms_min", "rms_max", "detection_sigma")}
        searched |= {name: getattr(context.calibration, name) for name in CALIBRATION_COLUMNS}
        searched |= {"n_detections": len(image.found), "flux_error_fraction": flux_error_fraction(context.calibration)}
        batch.insert(
            schema.image_maps,
            image_id=image.image_id,
            wcs=json.dumps(plane.grid.to_header(), sort_keys=True) if any(plane.grid.origin) else plane.grid.keywords,
            n_rows=plane.grid.shape[0],
            n_columns=plane.grid.shape[1],
            noise=pack_noise(context.maps),
            searched=pack_coverage(context.searched),
            keywords=_kept_keywords(image),
            corrections=pack_corrections(context.calibration.nodes),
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
        band_id=image.band_id,
        field_id=image.field_id,
        ra=ra,
        decl=dec,
        radius=plane.grid.radius,
        **{f"beam_{name}": beam and float(getattr(beam, name)) for name in ("major", "minor", "angle")},
        rms=examined.rms,
        status="processed" if image.processed else "rejected",
        reason=image.rejection,
        duplicate_of=image.duplicate_of,
        primary_beam_corrected=plane.primary_beam_corrected,
        same_data_as=image.same_data_as,
        brightest=image.summary.brightest,
        checksum=examined.checksum,
        file_stamp=examined.file_stamp,
        pixel_url=pixel_url,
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

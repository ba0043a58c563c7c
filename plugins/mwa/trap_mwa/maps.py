"""The maps of the noise, the background and the PSF that stand beside an image, under the names that Aegean uses."""

import re
from dataclasses import replace
from pathlib import Path

from trap_core.contracts import Plane
from trap_core.errors import UnreadableImage
from trap_core.headers import SkyMap

_BANE = {"noise_map": "_rms", "background_map": "_bkg"}
#: GLEAM-X's mark on a mosaic whose peaks are corrected for blurring. The PSF map lacks it.
_DEBLURRED = "_ddmod"
_PER_LOCAL_BEAM = (
    "Pixels are taken to be in Jy per beam of the PSF map, as in GLEAM's mosaics; "
    "if yours are not corrected for blurring, set mwa.psf_maps = false."
)


def bane_maps(image: Path) -> dict[str, str]:
    """By the field of ``Plane`` that each fills."""
    found = {field: _beside(image, _stem(image) + ending) for field, ending in _BANE.items()}
    return {field: str(path) for field, path in found.items() if path}


def with_psf_map(plane: Plane) -> Plane:
    image = Path(plane.url)
    stem = _stem(image)
    names = (each + ending for each in (stem, stem.removesuffix(_DEBLURRED)) for ending in ("_psf", "_projpsf_psf"))
    if not (path := next(filter(None, (_beside(image, name) for name in names)), None)):
        return plane
    try:
        # An image of the dirty beam may have the same name.
        if len(SkyMap.read(path).planes) < 3:
            return _warned(plane, f"{path} is not used: a PSF map has planes of major axis, minor axis and angle.")
    except UnreadableImage as error:
        raise UnreadableImage(f"its PSF map, {path}, {error}") from error
    plane = plane.with_values("mwa plugin: the PSF map", psf_map=str(path))
    return plane if stem.endswith(_DEBLURRED) else _warned(plane, _PER_LOCAL_BEAM)


def _warned(plane: Plane, warning: str) -> Plane:
    return replace(plane, warnings=(*plane.warnings, warning))


def _stem(image: Path) -> str:
    return Path(re.sub(r"\.(gz|fz)$", "", image.name)).stem


def _beside(image: Path, stem: str) -> Path | None:
    paths = (image.parent / f"{stem}.fits{packing}" for packing in ("", ".gz", ".fz"))
    return next(filter(Path.is_file, paths), None)

"""Runs in a peer's own environment: ``python _peer.py PEER RMS IMAGE...`` writes ``IMAGE.PEER.json`` for each image.

A row is RA, declination, their errors on the sky (all in degrees), the peak flux and its error. Each peer detects at
6σ, grows islands to 3σ, and holds the shape at the beam's.
"""

import json
import math
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

Rows = list[list[float]]


def pyse(path: str, rms: float, by_moments: bool) -> Rows:
    accessors, config = import_module("sourcefinder.accessors"), import_module("sourcefinder.config")
    settings = config.Conf(
        config.ImgConf(detection_thr=6.0, analysis_thr=3.0, force_beam=True, vectorized=by_moments),
        config.ExportSettings(pandas_df=by_moments),
    )
    image = accessors.sourcefinder_image_from_accessor(accessors.open(path), conf=settings)
    found = image.extract()
    if by_moments:
        rows = [[s[key] for key in ("ra", "dec", "ra_err", "dec_err", "peak", "peak_err")] for _, s in found.iterrows()]
    else:
        rows = [[s.ra.value, s.dec.value, s.ra.error, s.dec.error, s.peak.value, s.peak.error] for s in found]
    return [[ra, dec, ra_err * _cos(dec), *rest] for ra, dec, ra_err, *rest in rows]


def pybdsf(path: str, rms: float) -> Rows:
    image = import_module("bdsf").process_image(
        path, thresh="hard", thresh_pix=6.0, thresh_isl=3.0, fix_to_beam=True, ncores=1, quiet=True
    )
    return [[*s.posn_sky_centroid, *s.posn_sky_centroidE, s.peak_flux_max, s.peak_flux_maxE] for s in image.sources]


def aegean(path: str, rms: float) -> Rows:
    """Aegean is given the true noise. It starts each fit from the beam, but has no option to hold that shape."""
    finder = import_module("AegeanTools.source_finder").SourceFinder()
    estimate = finder.estimate_lmfit_parinfo

    def with_shape_held(*arguments: Any, **options: Any) -> Any:
        parameters = estimate(*arguments, **options)
        for name in parameters or ():
            if name.endswith(("_sx", "_sy", "_theta")):
                parameters[name].vary = False
        return parameters

    finder.estimate_lmfit_parinfo = with_shape_held
    found = finder.find_sources_in_image(
        path, innerclip=6, outerclip=3, rms=rms, bkg=0.0, cores=1, progress=False, cube_index=0
    )
    return [[s.ra, s.dec, s.err_ra, s.err_dec, s.peak_flux, s.err_peak_flux] for s in found]


def _cos(degrees: float) -> float:
    return math.cos(math.radians(degrees))


FINDERS: dict[str, Callable[[str, float], Rows]] = {
    "pyse-moments": partial(pyse, by_moments=True),
    "pyse-fits": partial(pyse, by_moments=False),
    "pybdsf": pybdsf,
    "aegean": aegean,
}

if __name__ == "__main__":
    peer, true_rms, *paths = sys.argv[1:]
    for image_path in paths:
        rows = FINDERS[peer](image_path, float(true_rms))
        Path(f"{image_path}.{peer}.json").write_text(json.dumps([[float(value) for value in row] for row in rows]))

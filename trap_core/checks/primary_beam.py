"""Which sources lie too far from the pointing for their fluxes to be trusted."""

import math

import numpy as np
from numpy.typing import NDArray

from trap_core import sky
from trap_core.contracts import Flag, Measurements, Plane, SkyGrid


def beyond_primary_beam(
    plane: Plane, measurements: Measurements, *, fwhm_at_1ghz: float, min_response: float
) -> NDArray[np.int64]:
    """Flags for ``Telescope.flags``, where a Gaussian primary beam's response is below ``min_response``.

    Its FWHM, in degrees, scales as 1 / frequency. It is centred on ``OBSRA`` and ``OBSDEC``, else on the
    reference pixel if that lies on the image: a cut-out far from it may be of a mosaic. With no such centre, no
    frequency, or a ``min_response`` of 0, nothing is flagged.

    :param plane: the plane that was measured.
    :param measurements: the sources to flag.
    :param fwhm_at_1ghz: the primary beam's FWHM at 1 GHz, in degrees.
    """
    pointing = _pointing(plane)
    if not plane.freq or min_response <= 0 or pointing is None:
        return np.zeros(len(measurements), np.int64)
    radius = fwhm_at_1ghz * 1e9 / plane.freq * math.sqrt(-math.log2(min_response)) / 2
    beyond = sky.separation(*pointing, measurements.ra, measurements.dec) > radius
    return np.where(beyond, np.int64(Flag.BEYOND_PRIMARY_BEAM), np.int64(0))


def _pointing(plane: Plane) -> tuple[float, float] | None:
    keywords = plane.grid.to_header()
    ra, dec = plane.header.get("OBSRA"), plane.header.get("OBSDEC")
    # Writers that do not know the pointing leave both at zero.
    if isinstance(ra, int | float) and isinstance(dec, int | float) and (ra or dec) and abs(dec) <= 90:
        # They are in the image's own equinox, which for old observations is B1950.
        frame: dict[str, object] = {key: keywords[key] for key in ("RADESYS", "EQUINOX") if key in keywords}
        keywords = {
            **{"CTYPE1": "RA---SIN", "CRVAL1": ra, "CRPIX1": 1.0, "CDELT1": -1.0},
            **{"CTYPE2": "DEC--SIN", "CRVAL2": dec, "CRPIX2": 1.0, "CDELT2": 1.0},
            **frame,
        }
    elif not plane.grid.holds(keywords["CRPIX1"] - 1, keywords["CRPIX2"] - 1):
        return None
    grid = SkyGrid.from_header(keywords, plane.grid.shape)
    centre = grid.to_sky(keywords["CRPIX1"] - 1, keywords["CRPIX2"] - 1)
    return float(centre[0]), float(centre[1])

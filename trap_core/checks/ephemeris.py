"""Where the Sun, Jupiter and the zenith are, to about an arcminute, from ERFA's series and with no network.

UTC stands in for TT, TDB and UT1. That moves the Sun by 3″ and the zenith by 14″ at most.
"""

from dataclasses import dataclass
from datetime import datetime

import erfa
import numpy as np

from trap_core import sky
from trap_core.sky import Floats

_UNIX_EPOCH_JD = 2440587.5
_JUPITER = 5


@dataclass(frozen=True)
class Site:
    """A place on Earth, in geodetic degrees east and north."""

    #: Degrees east of Greenwich.
    longitude: float
    #: Degrees north of the equator.
    latitude: float

    def zenith(self, time: datetime) -> tuple[float, float]:
        """The ICRS RA and declination, in degrees, of the point overhead at ``time``, which has a time zone."""
        date = _julian_date(time)
        to_terrestrial = erfa.ufunc.c2t00b(*date, *date, 0.0, 0.0)
        return _position(to_terrestrial.T @ sky.to_vectors(self.longitude, self.latitude))


def sun(time: datetime) -> tuple[float, float]:
    """The ICRS RA and declination of the Sun, in degrees, at ``time``, which has a time zone."""
    return _position(-_earth(time))


def jupiter(time: datetime) -> tuple[float, float]:
    state, _ = erfa.ufunc.plan94(*_julian_date(time), _JUPITER)
    return _position(state["p"] - _earth(time))


def _earth(time: datetime) -> Floats:
    # The bare ufunc does not warn outside 1900–2100, where it is still far better than a limit in degrees needs.
    heliocentric, _, _ = erfa.ufunc.epv00(*_julian_date(time))
    return np.asarray(heliocentric["p"])


def _julian_date(time: datetime) -> tuple[float, float]:
    return _UNIX_EPOCH_JD, time.timestamp() / 86400


def _position(vector: Floats) -> tuple[float, float]:
    ra, dec = sky.from_vectors(vector)
    return float(ra), float(dec)

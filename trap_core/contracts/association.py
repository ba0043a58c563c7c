"""The contract of an associator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from trap_core.sky import Floats, Indices


@dataclass(frozen=True, eq=False)
class Positions:
    """Places on the sky, as equally long arrays."""

    #: Right ascension, in ICRS degrees.
    ra: Floats
    #: Declination, in ICRS degrees.
    dec: Floats
    #: The statistical 1σ error towards the east, in arcseconds on the sky.
    ra_err: Floats
    #: The statistical 1σ error towards the north, in arcseconds.
    dec_err: Floats
    #: The major FWHM, in arcseconds, of the image's beam, or of the sharpest in which a source was detected.
    beam: Floats
    #: The major FWHM of a resolved source in arcseconds, and NaN for any other. ``None`` if none is resolved.
    size: Floats | None = None


@dataclass(frozen=True, eq=False)
class Pairs:
    """Measurements and the sources that they belong to, with one element for each pair."""

    #: The index among the measured positions.
    measurement: Indices
    #: The index in the catalogue.
    source: Indices
    #: How far apart they are, in the associator's own measure; the lower, the better the match.
    distance: Floats


class Associator(ABC):
    """Decides which measurements belong to which sources."""

    #: The name by which the setting ``associator`` chooses it.
    name: str

    @abstractmethod
    def associate(self, measured: Positions, catalogue: Positions) -> Pairs:
        """Pair the positions ``measured`` blindly in one image with the running ``catalogue``. Either may be empty.

        A measurement in no pair starts a source, and one in several is shared. A source in several forks,
        and its lowest ``distance`` keeps the id. Many-to-many groups must be reduced: no pair may have both
        its measurement and its source in other pairs.
        """

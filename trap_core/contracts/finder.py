"""The contract of a source finder."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from trap_core.contracts.image import Image
from trap_core.contracts.maps import Coverage, NoiseMaps
from trap_core.contracts.measurements import Measurements
from trap_core.sky import Floats


@dataclass(frozen=True, eq=False)
class Extraction:
    """The result of a blind search."""

    #: With finite positions, fluxes and positive errors, in an order that depends on the image alone.
    measurements: Measurements
    #: The threshold that was applied, in units of the local rms.
    detection_sigma: float
    #: The pixels on which a source could have been found.
    searched: Coverage


class SourceFinder(ABC):
    """Measures images, which always have a beam. Methods keep no state and run in several threads at once."""

    #: The name by which the setting ``source_finder`` chooses it.
    name: str
    #: How many beams of pixels ``force`` needs on each side of a position.
    reach_beams: float = 6
    #: The Stokes parameters that ``find`` is given. In any but I, a source's fluxes may be negative.
    stokes: tuple[str, ...] = ("I",)

    @abstractmethod
    def maps(self, image: Image) -> NoiseMaps:
        """Estimate the background and the noise of ``image``."""

    @abstractmethod
    def find(self, image: Image, maps: NoiseMaps) -> Extraction:
        """Find and measure every source in ``image``, whose background and noise are ``maps``."""

    @abstractmethod
    def force(
        self, image: Image, maps: NoiseMaps, ra: Floats, dec: Floats, known_ra: Floats, known_dec: Floats
    ) -> Measurements:
        """Measure a point source, of either sign, at each position; one row for each, in order.

        The flux is NaN off the image and on blank pixels. ``known_ra`` and ``known_dec`` are other sources:
        they and the other positions must not leak into a flux, and where one is within half a beam the row
        is flagged ``BLENDED``. The image may be a cut-out, with maps that were made from the whole.

        :param image: the image to measure.
        :param maps: its background and noise.
        :param ra, dec: the positions, in ICRS degrees.
        :param known_ra, known_dec: the other sources, in ICRS degrees.
        """

"""The provider. It is cheap to make: the rest is imported when the first image arrives."""

from trap_core.builtin.sourcefinder.settings import SourceFinderSettings
from trap_core.contracts import Extraction, Image, Measurements, NoiseMaps, SourceFinder
from trap_core.sky import Floats


class GaussianFinder(SourceFinder):
    """Islands above the local noise, fitted with elliptical Gaussians (Swinbank et al. 2015, section 4.3)."""

    name = "gaussian"

    def __init__(self, settings: SourceFinderSettings | None = None) -> None:
        self._settings = settings or SourceFinderSettings()
        self.stokes = self._settings.stokes

    def maps(self, image: Image) -> NoiseMaps:
        from trap_core.builtin.sourcefinder.stages import maps

        return maps(image, self._settings)

    def find(self, image: Image, maps: NoiseMaps) -> Extraction:
        from trap_core.builtin.sourcefinder.stages import find, find_both_signs

        return (find if image.plane.stokes == "I" else find_both_signs)(image, maps, self._settings)

    def force(
        self, image: Image, maps: NoiseMaps, ra: Floats, dec: Floats, known_ra: Floats, known_dec: Floats
    ) -> Measurements:
        if len(ra) == 0:
            return Measurements.of(0)
        from trap_core.builtin.sourcefinder.stages import force

        return force(image, maps, ra, dec, known_ra, known_dec)

"""Quality checks for any telescope, set by the ``[quality]`` table. One that has no limit is not run."""

from collections.abc import Iterator

from trap_core import checks, hookimpl
from trap_core.builtin.quality.noise import Blank, NoiseMap, RmsHistory, RmsLimits
from trap_core.config import Config
from trap_core.contracts import ImageCheck, SeriesCheck


@hookimpl
def trap_quality_checks(config: Config) -> Iterator[ImageCheck | SeriesCheck]:
    settings = config.quality
    yield Blank()
    if settings.reject_noise_maps:
        yield NoiseMap()
    if settings.rms_min or settings.rms_max:
        yield RmsLimits(settings.rms_min, settings.rms_max)
    if settings.min_beam_pixels:
        yield checks.Undersampled(settings.min_beam_pixels)
    if settings.max_beam_pixels:
        yield checks.Oversampled(settings.max_beam_pixels)
    if settings.max_beam_ratio:
        yield checks.Elliptical(settings.max_beam_ratio)
    if settings.min_separation:
        longitude, latitude = settings.site_longitude, settings.site_latitude
        yield checks.BrightSourceDistance(
            settings.min_separation,
            names=settings.avoid,
            others={source.name: (source.ra, source.dec) for source in settings.bright_sources},
            site=None if longitude is None or latitude is None else checks.Site(longitude, latitude),
        )
    if settings.max_rms_rise:
        yield RmsHistory(settings.max_rms_rise)

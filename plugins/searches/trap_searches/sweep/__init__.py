"""Search a dataset's pixels along time, for events that are too faint for any one image."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from astropy.table import Table

from trap_core import ConfigError, ImageSeries, TrapError
from trap_core.contracts import Find, ImageContext, JudgedFind
from trap_searches.sweep import trials
from trap_searches.sweep.finds import Peak, as_find, beams_apart, best_image, is_large
from trap_searches.sweep.plan import plan
from trap_searches.tables import table_of

__all__ = ["Sweep", "sweep"]

_log = logging.getLogger(__name__)
_COLUMNS = {
    **{"source_id": int, "ra": "deg", "dec": "deg", "test": str, "kind": str, "time": str, "start": str, "end": str},
    **{"n_images": int, "band_id": int, "change": "Jy", "significance": float, "expected_from_noise": float},
    **{"period": "s", "period_false_alarm": float, "score": float, "flags": str, "alerted": bool},
}


@dataclass(frozen=True)
class Sweep:
    """The result of a sweep."""

    #: One row for each find, the surest first.
    finds: Table
    #: The σ that each test asked of a find.
    thresholds: Mapping[str, float]
    #: The number of pixels searched, summed over the images.
    pixels: int
    #: The ids of the images that were left out, because their pixels are gone.
    gone: Sequence[int]


def sweep(
    series: ImageSeries,
    *,
    false_finds: float = 0.005,
    band_id: int | None = None,
    most: int = 200,
    record: bool = True,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Sweep:
    """Search the Stokes I images of each band for flares, dips and steps, for excess variance and for trains of pulses.

    :param series: the dataset.
    :param false_finds: how many finds Gaussian noise may give, on average, in the whole sweep.
    :param band_id: search only this band.
    :param most: keep only this many finds, the surest.
    :param record: make each find a source and a candidate, and raise its alert. Otherwise nothing is written or judged.
    :param progress: is called with the number of tiles that are done, and the number in all.
    """
    if not 0 < false_finds < math.inf:
        raise ConfigError(f"The number of false finds is a positive number, such as 0.1, not {false_finds}.")
    images = {each.image_id: each for each in series.images() if band_id in (None, each.band_id)}
    # Trials are counted at a level near the threshold, on which their number depends only weakly.
    rough = trials.threshold(false_finds, "box", sum(each.searched.size for each in images.values()) + 1)
    settings = {
        "subtraction_error": series.config.transients.subtraction_error,
        "rate": false_finds,
        "level": max(rough, 2),
    }
    jobs = [(own, where | settings) for own, where in plan([*images.values()])]
    if not jobs:
        where = "in one band" if band_id is None else f"in band {band_id}"
        raise ConfigError(
            f"A sweep needs two images of the same sky {where}, and this dataset has none; run some first."
        )

    counts, peaks, gone, pixels = Counter[str](), list[Peak](), set[int](), 0
    for done, result in enumerate(series.map("sweep", jobs), 1):
        counts.update(result["trials"])
        peaks += [Peak(**each) for each in result["peaks"]]
        gone.update(result["gone"])
        pixels += result["pixels"]
        progress(done, len(jobs))
    if gone and not pixels:
        raise TrapError(f"The images can no longer be read, such as {images[min(gone)].plane.url}; put them back.")

    def expected(peak: Peak) -> float:
        return trials.false_finds(peak.sigma, peak.test, counts[peak.test])

    chosen: list[tuple[Peak, ImageContext]] = []
    passed = [each for each in peaks if expected(each) <= false_finds and is_large(each, series.config)]
    for peak in sorted(passed, key=lambda each: (expected(each), -each.sigma)):
        if (image := best_image(peak, images)) is None:
            continue
        if not (beams_apart(peak, [each for each, _ in chosen], image) <= series.config.alerts.same_event_beams).any():
            if len(chosen) == most:
                _log.warning(f"There are more than {most} finds, and only the surest are kept; --most keeps more.")
                break
            chosen.append((peak, image))

    finds = [as_find(peak, image, expected(peak), passed, images, series.config) for peak, image in chosen]
    judged = series.add(finds, "sweep") if record else [JudgedFind(None, math.nan, (), False)] * len(finds)
    rows = [
        _row(peak.test, find, outcome, images) for (peak, _), find, outcome in zip(chosen, finds, judged, strict=True)
    ]
    thresholds = {test: trials.threshold(false_finds, test, count) for test, count in counts.items() if count}
    return Sweep(table_of(rows, _COLUMNS), thresholds, pixels, sorted(gone))


def _row(test: str, find: Find, judged: JudgedFind, images: Mapping[int, ImageContext]) -> dict[str, object]:
    times = {"time": find.image_id, "start": find.during[0], "end": find.during[-1]}
    return {
        **vars(find),
        **find.evidence,
        **judged._asdict(),
        **{name: images[n].time.replace(tzinfo=None).isoformat(timespec="microseconds") for name, n in times.items()},
        **{"test": test, "n_images": len(find.during), "band_id": images[find.image_id].band_id},
        "flags": "|".join(judged.flags),
    }

"""A candidate's pictures: its epochs, their difference, and a wider view with its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trap_core import Archive, ConfigError, TrapError, sky
from trap_core.builtin.difference import subtract
from trap_core.contracts import Image, ImageContext, Window
from trap_core.vetting import Epochs, Evidence, Stretch, neighbours, north_up
from trap_web import display, raster
from trap_web.labels import Label, placed
from trap_web.templating import Row, as_rows

_CLOSE_SAMPLES = 128
_WIDE_SAMPLES = 300
_WIDE_BEAMS, _WIDEST_BEAMS = 80, 240
#: The wide view grows to hold a source that is this many times brighter than the candidate.
_BRIGHT_RATIO = 20
_NEIGHBOURS = 6
#: On each side of a difference. A change that is faint in each image needs many.
_MOST_IMAGES = 32


@dataclass(frozen=True)
class Place:
    archive: Archive
    ra: float
    dec: float
    #: Arcseconds.
    width: float


@dataclass(frozen=True)
class Panel:
    """A picture, or the reason why there is none."""

    picture: str | None = None
    reason: str | None = None
    beam: raster.Ellipse | None = None
    stretch: Stretch | None = None
    point: Row | None = None
    #: For a difference, the images that were taken and those that were taken away.
    sides: tuple[Sequence[int], Sequence[int]] | None = None


@dataclass(frozen=True)
class WideView:
    panel: Panel
    width: float
    #: The brightest other sources, each with its ``label``, and ``x`` and ``y`` from 0 to 100 if it is in view.
    neighbours: list[Row]


def epoch(place: Place, point: Row, stretch: Stretch | None, samples: int = _CLOSE_SAMPLES) -> Panel:
    """With no ``stretch``, it takes one that shows the faintest structure."""
    try:
        with raster.one_at_a_time:
            cutout = north_up(place.archive, point["image_id"], place.ra, place.dec, place.width, samples)
    except TrapError as error:
        return Panel(reason="Off the image" if isinstance(error, ConfigError) else "Pixels are gone", point=point)
    stretch = stretch or Stretch(cutout.noise)
    return Panel(raster.data_url(cutout.pixels, stretch), None, raster.beam_of(cutout), stretch, point)


class _ArchivedImages:
    def __init__(self, archive: Archive) -> None:
        self._archive = archive

    def image(self, image_id: int) -> ImageContext:
        return self._archive.image_context(image_id)

    def cutout(self, image: ImageContext, window: Window) -> Image | None:
        left, right, bottom, top = window
        ra, dec = image.plane.grid.to_sky((left + right) // 2, (bottom + top) // 2)
        try:
            square = self._archive.cutout(image.image_id, float(ra), float(dec), max(right - left, top - bottom) + 4)
        except TrapError:
            return None
        x, y = square.plane.grid.origin
        return square.cut(Window(left - x, right - x, bottom - y, top - y))


def difference(place: Place, evidence: Evidence, epochs: Epochs) -> Panel:
    """As the built-in rules make it: in a common beam, with each image's flux scale and offset removed."""
    during = evidence.during or [epochs.at["image_id"]]
    baseline = evidence.baseline or [point["image_id"] for point in (epochs.before, epochs.after) if point]
    if not baseline:
        return Panel(reason="Nothing to subtract")
    try:
        with raster.one_at_a_time:
            sides = during[-_MOST_IMAGES:], baseline[-_MOST_IMAGES:]
            found = subtract(_ArchivedImages(place.archive), place.ra, place.dec, *sides, every=True)
    except ConfigError:
        found = None
    if found is None:
        return Panel(reason="Pixels are gone")
    steps = ((np.arange(_CLOSE_SAMPLES) + 0.5) / _CLOSE_SAMPLES - 0.5) * place.width
    values = found.sample(np.tensordot(np.linalg.inv(found.axes), np.meshgrid(-steps, steps), 1))
    stretch = Stretch(found.noise, abs(evidence.change or 0), symmetric=True)
    to_picture = np.diag([-1, 1]) @ found.axes / (place.width * raster.FWHM_PER_SIGMA)
    beam, used = raster.Ellipse.of(to_picture @ to_picture.T), (found.during_ids, found.baseline_ids)
    return Panel(raster.data_url(values, stretch), None, beam, stretch, sides=used)


def wide_view(place: Place, point: Row, beam: float, source_id: int, causes: Sequence[int]) -> WideView:
    """It grows to hold the sources that a flag names, and any that is far brighter than the candidate."""
    archive, widest = place.archive, _WIDEST_BEAMS * beam
    near = neighbours(archive, point["image_id"], place.ra, place.dec, 0.45 * widest, 200)
    others = [row for row in near if row["source_id"] != source_id]
    bright = [row for row in others[:1] if row["peak_flux"] >= _BRIGHT_RATIO * abs(point["peak_flux"])]
    named = [row for cause in causes for row in as_rows(archive.query("sources", source=cause, columns=["ra", "dec"]))]
    reach = [np.abs(sky.offsets(place.ra, place.dec, row["ra"], row["dec"])).max() for row in (*bright, *named)]
    width = min(max([_WIDE_BEAMS * beam, *(2.3 * float(each) for each in reach)]), widest)

    marks = []
    for row in others:
        east, north = sky.offsets(place.ra, place.dec, row["ra"], row["dec"])
        x, y = (round(50 - 100 * float(offset) / width, 2) for offset in (east, north))
        marks += [row | {"x": x, "y": y}] if max(abs(x - 50), abs(y - 50)) < 50 else []
    marks = sorted(marks, key=lambda row: row["source_id"] not in causes)[:_NEIGHBOURS]
    wanted = [Label(f"{row['source_id']}: {display.flux(row['peak_flux'])}", row["x"], row["y"]) for row in marks]
    # Empty labels keep the candidate and its cross-hair clear.
    labels = placed([*wanted, Label("", 50, 50), Label("", 50, 45.5), Label("", 54.5, 50)], (100, 100), 3.2, 3)
    panel = epoch(replace(place, width=width), point, None, _WIDE_SAMPLES)
    return WideView(panel, width, [row | {"label": label} for row, label in zip(marks, labels, strict=False)])

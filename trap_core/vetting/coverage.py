"""The images that cover a position, and how deep each is there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import TYPE_CHECKING, Any

from trap_core.errors import TrapError
from trap_core.vetting.epochs import Row

if TYPE_CHECKING:
    from trap_core import Archive

_COLUMNS = "image_id time freq band_id stokes beam_major status reason"
_PAGE = 100


def covering(
    archive: Archive, ra: float, dec: float, where: Sequence[tuple[str, str, Any]] = (), limit: int | None = None
) -> list[Row]:
    """The latest of them, oldest first. Each also has ``searched``, ``local_rms`` and ``threshold``."""

    def latest() -> Iterator[Row]:
        for offset in count(0, _PAGE):
            page = {"cone": (ra, dec, 0), "where": where, "order": "-time", "limit": _PAGE, "offset": offset}
            rows = archive._rows("images", _COLUMNS, **page)
            yield from (row | depth for row in rows if (depth := _depth(archive, row, ra, dec)))
            if len(rows) < _PAGE:
                return

    return list(islice(latest(), limit))[::-1]


def _depth(archive: Archive, row: Row, ra: float, dec: float) -> Row | None:
    """``None`` if the position lies only in a corner of the circle that holds the image."""
    unsearched = {"searched": False, "local_rms": None, "threshold": None}
    image = archive._image(row["image_id"])
    try:
        grid = image.plane.grid
    except TrapError:
        return unsearched
    x, y = grid.to_pixel(ra, dec)
    if not grid.holds(x, y):
        return None
    if row["status"] != "processed" or not (context := image.context).searched.holds(x, y):
        return unsearched
    twin = None if context.observation_id == context.image_id else context.observation_id
    rms = float(context.maps.rms_at(x, y))
    return {"searched": True, "local_rms": rms, "threshold": rms * context.detection_sigma, "same_data_as": twin}

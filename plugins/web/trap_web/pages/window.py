"""A bounded part of a light curve, found by index however long the curve is."""

from collections.abc import Sequence
from dataclasses import dataclass

from trap_web.templating import Row
from trap_web.visit import Visit


@dataclass(frozen=True)
class Window:
    #: In the order in which they were measured.
    points: list[Row]
    has_earlier: bool
    has_later: bool


def points_around(
    visit: Visit, source_id: int, columns: str, where: Sequence[tuple[str, str, object]], around: int | None, size: int
) -> Window:
    """So many points with the measurement ``around`` as near their middle as it can be; by default the latest."""

    def fetch(order: str, limit: int, *bounds: tuple[str, str, int]) -> list[Row]:
        return visit.rows("lightcurves", columns, source=source_id, where=[*where, *bounds], order=order, limit=limit)

    if around is None:
        earlier, later = fetch("-measurement_id", size + 1), []
    else:
        later = fetch("measurement_id", size - size // 2 + 1, ("measurement_id", ">=", around))
        wanted = size - min(len(later), size - size // 2)
        earlier = fetch("-measurement_id", wanted + 1, ("measurement_id", "<", around))
        if len(earlier) < wanted and len(later) > size - wanted:
            later += fetch(
                "measurement_id", wanted - len(earlier), ("measurement_id", ">", later[-1]["measurement_id"])
            )
    n_earlier = min(len(earlier), max(size // 2, size - len(later)))
    n_later = min(len(later), size - n_earlier)
    return Window(earlier[:n_earlier][::-1] + later[:n_later], len(earlier) > n_earlier, len(later) > n_later)

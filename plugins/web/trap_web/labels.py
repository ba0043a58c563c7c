"""Labels that neither cover each other nor leave the frame."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

#: The width of a character, in units of the font's size.
_CHARACTER = 0.62


class Label(NamedTuple):
    text: str
    x: float
    y: float


def placed(wanted: Sequence[Label], frame: tuple[float, float], size: float, gap: float) -> Iterator[Label | None]:
    """For each point in turn, its label's middle, ``gap`` from it; ``None`` if there is no room beside it."""
    taken = [(label.x, label.y, gap * 0.7, gap * 0.7) for label in wanted]
    for text, x, y in wanted:
        across, up = len(text) * size * _CHARACTER / 2, size * 0.6
        for right, down in ((0, -1), (0, 1), (1, 0), (-1, 0)):
            left, top = x + right * (gap + across), y + down * (gap + up)
            left = left if right else min(max(left, across), frame[0] - across)
            is_inside = across <= left <= frame[0] - across and up <= top <= frame[1] - up
            if is_inside and not any(abs(left - a) < across + w and abs(top - b) < up + h for a, b, w, h in taken):
                taken.append((left, top, across, up))
                yield Label(text, round(left, 2), round(top, 2))
                break
        else:
            yield None

"""Of twins, whose headers describe one observation, which to use. Names are hints, and the pixels decide."""

import math
from pathlib import Path

from trap_core.contracts import Image, Plane
from trap_core.ingest.comparison import are_copies, by_product_kind, is_blank, is_corrected_copy
from trap_core.ingest.products import by_product_of, rank_of, without_correction

#: Of twins that are not copies, one with less than this share of the other's noise is used.
_DEEPER = 0.7


def preference(plane: Plane) -> tuple[object, ...]:
    """A key that sorts twins by their names and headers, best first. Of two cut-outs the larger leads."""
    hints = _is_named_as_by_product(plane), not (plane.beam and plane.unit), not plane.primary_beam_corrected
    return *hints, -round(10 * math.log(plane.grid.radius)), *rank_of(plane.url)


def is_better(image: Image, other: Image) -> bool:
    """Whether the pixels overrule ``preference``. A dirty image is no copy of its restored one, and is noisier."""
    if by_product_kind(other, image) or corrects(image, other):
        return True
    is_peer = preference(image.plane)[:3] == preference(other.plane)[:3]
    is_deeper = is_peer and image.rms < _DEEPER * other.rms
    return is_deeper and not (by_product_kind(image, other) or are_copies(image, other))


def corrects(image: Image, other: Image) -> bool:
    """Whether the first is the corrected copy of the second. The pixels tell where neither file does."""
    if image.plane.primary_beam_corrected or other.plane.primary_beam_corrected:
        return False
    return not _is_named_as_by_product(image.plane) and is_corrected_copy(image, other) and are_copies(image, other)


def _is_named_as_by_product(plane: Plane) -> bool:
    return by_product_of(Path(plane.url).name) is not None


def why_a_by_product(image: Image, twin: Image) -> str | None:
    kind = by_product_kind(image, twin)
    if (
        not kind
        and _is_named_as_by_product(image.plane)
        and not (_is_named_as_by_product(twin.plane) or is_blank(twin))
    ):
        kind = "named as a by-product"
    return kind and f"it has the header of {twin.plane.url}, and is {kind}"


def hold_the_same_data(first: Image, second: Image) -> bool:
    # A correction that mixes polarisations changes the noise too, so here the names have the last word.
    corrected_by_name = first.plane.primary_beam_corrected != second.plane.primary_beam_corrected and (
        without_correction(first.plane.url) == without_correction(second.plane.url)
    )
    return corrected_by_name or are_copies(first, second)

"""Which band a plane belongs to. A wrong band would hide a variable, or make one out of a spectrum."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from datetime import UTC
from typing import NamedTuple

import numpy as np

from trap_core.config import Config
from trap_core.contracts import Band, Plane, Telescope
from trap_core.ingest.duplicates import ArchivedPlane, same_channel, same_duration
from trap_core.pipeline.state.pointings import Pointings

_WIDTH_FACTOR = 3
_CENTRE_TOLERANCE = 0.05


class KnownBand(NamedTuple):
    """A row of ``bands``."""

    band_id: int
    name: str | None
    freq: float | None
    bandwidth: float | None
    receiver: str | None
    #: ``None`` for a band of release 0.1, which takes both kinds.
    primary_beam_corrected: bool | None

    def takes(self, plane: Plane) -> bool:
        """The rule for bands that nobody stated."""
        if self.name is not None or self.freq is None or plane.freq is None:
            return self.name is None and self.freq is None and plane.freq is None
        if not self.bandwidth or not plane.bandwidth:
            return abs(plane.freq - self.freq) <= _CENTRE_TOLERANCE * self.freq
        alike = 1 / _WIDTH_FACTOR <= plane.bandwidth / self.bandwidth <= _WIDTH_FACTOR
        return alike and abs(plane.freq - self.freq) <= self.bandwidth / 2

    def mismatch(self, plane: Plane) -> tuple[float, float]:
        return abs((plane.freq or 0) - (self.freq or 0)), abs((plane.bandwidth or 0) - (self.bandwidth or 0))


class PointedPlane(NamedTuple):
    plane: Plane
    field_id: int
    telescope: Telescope | None


def assign_bands(
    planes: Sequence[PointedPlane],
    known: Sequence[KnownBand],
    simultaneous: Sequence[ArchivedPlane],
    pointings: Pointings,
    observed: Callable[[], Collection[tuple[int, int]]],
    config: Config,
) -> tuple[list[KnownBand], list[int]]:
    """The bands, with any new ones, and each plane's ``band_id``.

    ``simultaneous`` are the archived images of about the same time, whose bands are taken. ``observed`` gives each
    field and band that has an image; it is costly, and seldom needed.
    """
    choice = _BandChoice(known, simultaneous, pointings, observed)
    configured = [Band(**band.model_dump()) for band in config.bands]
    # A plane that repeats a band's first image goes first, so that a neighbour cannot take its place.
    exact, chosen = {(band.freq, band.bandwidth) for band in known}, {}

    def priority(plane: Plane) -> tuple[bool, float]:
        return (plane.freq, plane.bandwidth) not in exact, plane.duration or 0

    for n, each in sorted(enumerate(planes), key=lambda one: priority(one[1].plane)):
        chosen[n] = choice.stated(each, configured) or choice.automatic(each)
        choice.occupants[each.field_id, each.plane.stokes, chosen[n]].append(each.plane)
    return choice.known, [chosen[n] for n in range(len(planes))]


def _may_share_a_band(plane: Plane, other: Plane | ArchivedPlane) -> bool:
    """Of planes of about one time, only two snapshots of one channel may."""
    if isinstance(other, ArchivedPlane) and other.is_row_of(plane):
        return True
    if same_duration(plane, other):
        return other.url != plane.url and same_channel(other, plane)
    start = other.start_time.replace(tzinfo=UTC) if isinstance(other, ArchivedPlane) else other.time
    assert start and plane.time and other.duration and plane.duration  # noqa: PT018
    later = (start - plane.time).total_seconds()
    overlap = min(plane.duration, later + other.duration) - max(0, later)
    return overlap < min(plane.duration, other.duration) / 2


class _BandChoice:
    def __init__(
        self,
        known: Sequence[KnownBand],
        simultaneous: Sequence[ArchivedPlane],
        pointings: Pointings,
        observed: Callable[[], Collection[tuple[int, int]]],
    ) -> None:
        self._pointings, self._observed = pointings, observed
        self.known: list[KnownBand] = []
        self._centres = self._half_widths = np.empty(0)
        self._learn(known)
        #: The planes of the present time, by field, Stokes parameter and band.
        self.occupants: dict[tuple[int, str, int], list[Plane | ArchivedPlane]] = defaultdict(list)
        for row in simultaneous:
            self.occupants[row.field_id, row.stokes, row.band_id].append(row)

    def _is_free(self, band: KnownBand, entry: PointedPlane) -> bool:
        """Fluxes with and without the primary beam must not be compared, nor a track with its own slices."""
        plane = entry.plane
        others = self.occupants.get((entry.field_id, plane.stokes, band.band_id), ())
        is_alike = band.primary_beam_corrected in (None, plane.primary_beam_corrected)
        return is_alike and all(_may_share_a_band(plane, other) for other in others)

    def stated(self, entry: PointedPlane, configured: Sequence[Band]) -> int | None:
        plane = entry.plane
        for stated in (configured, entry.telescope.bands if entry.telescope else ()):
            takers = [band for band in stated if band.takes(plane.freq, plane.bandwidth)]
            for band in sorted(takers, key=lambda band: abs((band.freq_min + band.freq_max) / 2 - (plane.freq or 0))):
                alike = (
                    each for each in self.known if each.primary_beam_corrected in (None, plane.primary_beam_corrected)
                )
                known = next((each for each in alike if each.name == band.name), None)
                if known is None:
                    return self._create(entry, band.name)
                if self._is_free(known, entry):
                    return known.band_id
        return None

    def automatic(self, entry: PointedPlane) -> int:
        plane = entry.plane
        # A first cut on arrays, because a cube can have thousands of bands.
        reach = self._half_widths if plane.bandwidth else _CENTRE_TOLERANCE * self._centres
        near = (self.known[n] for n in np.flatnonzero(np.abs(self._centres - (plane.freq or 0)) <= reach))
        takers = [band for band in near if band.takes(plane) and self._is_free(band, entry)]
        if len(takers) > 1:
            sky = self._pointings.overlapping(entry.field_id)
            observed = {
                *self._observed(),
                *((field, band) for (field, _, band), held in self.occupants.items() if held),
            }
            seen_here = [band for band in takers if any((field, band.band_id) in observed for field in sky)]
            takers = sorted(seen_here or takers, key=lambda band: band.mismatch(plane))
        return takers[0].band_id if takers else self._create(entry, None)

    def _create(self, entry: PointedPlane, name: str | None) -> int:
        plane = entry.plane
        receiver = entry.telescope.receiver(plane.freq) if entry.telescope and plane.freq else None
        corrected = plane.primary_beam_corrected
        self._learn([KnownBand(len(self.known) + 1, name, plane.freq, plane.bandwidth, receiver, corrected)])
        return len(self.known)

    def _learn(self, bands: Sequence[KnownBand]) -> None:
        self.known += bands
        self._centres = np.append(self._centres, [band.freq or 0 for band in bands])
        widths = [band.bandwidth / 2 if band.bandwidth else _CENTRE_TOLERANCE * (band.freq or 0) for band in bands]
        self._half_widths = np.append(self._half_widths, widths)

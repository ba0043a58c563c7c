"""Matching positions against the user's own catalogue files."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from trap_core import sky
from trap_core.config.core import CrossmatchSettings
from trap_core.contracts import CrossMatch
from trap_core.ingest.positions.lists import read_positions

_DENSITY_NEIGHBOURS = 10


def match_columns(matches: Sequence[CrossMatch]) -> dict[str, Any]:
    names = ("catalogue", "name", "separation", "chance")
    return {f"match_{name}": getattr(matches[0], name) if matches else None for name in names}


class UserCatalogue:
    def __init__(self, path: Path) -> None:
        from scipy.spatial import KDTree

        self._label = path.name
        self._entries = read_positions(path)
        self._tree = KDTree(sky.to_vectors(self._entries.ra, self._entries.dec).reshape(-1, 3))

    def nearest(self, ra: float, dec: float, radius_arcsec: float) -> CrossMatch | None:
        """The chance is 1 − exp(−ρ π r²), with the density ρ from the distance of the tenth next entry."""
        chords, indices = self._tree.query(sky.to_vectors(ra, dec), _DENSITY_NEIGHBOURS + 1)
        chords = chords[np.isfinite(chords)]
        if len(chords) == 0 or chords[0] > sky.chord(radius_arcsec / sky.ARCSEC_PER_DEGREE):
            return None
        # A cap of chord c has the area π c². A list of one says no more than one entry on the whole sky.
        others, reach = (len(chords) - 1, chords[-1]) if chords[-1] > chords[0] else (len(chords), 2.0)
        return CrossMatch(
            catalogue=self._label,
            name=self._entries.names[indices[0]] or f"row {indices[0] + 1}",
            separation=math.degrees(2 * math.asin(chords[0] / 2)) * sky.ARCSEC_PER_DEGREE,
            chance=-math.expm1(-others * (chords[0] / reach) ** 2),
        )


class CrossMatcher:
    def __init__(self, settings: CrossmatchSettings) -> None:
        self._catalogues = [UserCatalogue(path) for path in settings.catalogues]
        self._settings = settings

    def matches(self, ra: float, dec: float, beam_major: float) -> tuple[CrossMatch, ...]:
        """The nearest entry of each catalogue that has one near enough, the least likely by chance first."""
        found = (catalogue.nearest(ra, dec, self._settings.radius(beam_major)) for catalogue in self._catalogues)
        return tuple(sorted(filter(None, found), key=lambda match: match.chance))

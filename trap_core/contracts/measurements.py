"""Measurements of sources, one array per quantity."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntFlag, auto
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from trap_core.sky import Floats


class Flag(IntFlag):
    """Trouble with one measurement. Exports and the archive spell these in lower case, joined by ``|``."""

    #: Cut by the edge of the image or by blank pixels.
    EDGE = auto()
    #: Shares an island with another source, or cannot be told from a neighbour.
    BLENDED = auto()
    #: The beam's shape does not describe it.
    EXTENDED = auto()
    #: The fit failed, and the values are moments.
    FIT_FAILED = auto()
    #: Lies where the telescope's response is below the limit set.
    BEYOND_PRIMARY_BEAM = auto()


@cache
def flag_words(bits: int) -> str:
    return "|".join(str(flag.name).lower() for flag in Flag(bits))


@cache
def flag_bits(words: str | None) -> int:
    return sum(Flag[word.upper()] for word in words.split("|")) if words else 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurements:
    """Equally long arrays, NaN where unknown.

    Positions are ICRS degrees. Their errors, which are statistical only, and sizes (FWHM) are arcseconds on
    the sky. Angles are degrees from north through east. Peak flux and rms are Jy/beam, integrated flux Jy.
    """

    #: Right ascension, in degrees.
    ra: Floats
    #: Declination, in degrees.
    dec: Floats
    #: The 1σ error towards the east, in arcseconds.
    ra_err: Floats
    #: The 1σ error towards the north, in arcseconds.
    dec_err: Floats
    #: The height of the source above the background, in Jy/beam.
    peak_flux: Floats
    #: Its 1σ error, in Jy/beam.
    peak_flux_err: Floats
    #: The flux integrated over the source, in Jy.
    int_flux: Floats
    #: Its 1σ error, in Jy.
    int_flux_err: Floats
    #: The FWHM along the major axis, beam included, in arcseconds.
    major: Floats
    #: The FWHM along the minor axis, beam included, in arcseconds.
    minor: Floats
    #: The direction of the major axis, in degrees.
    angle: Floats
    #: The 1σ error of ``major``, in arcseconds.
    major_err: Floats
    #: The 1σ error of ``minor``, in arcseconds.
    minor_err: Floats
    #: The 1σ error of ``angle``, in degrees.
    angle_err: Floats
    #: The major FWHM with the beam taken out, in arcseconds.
    deconvolved_major: Floats
    #: The minor FWHM with the beam taken out, in arcseconds.
    deconvolved_minor: Floats
    #: The direction of the major axis with the beam taken out, in degrees.
    deconvolved_angle: Floats
    #: Peak flux over the local rms.
    significance: Floats
    #: The noise at the source, in Jy/beam.
    local_rms: Floats
    #: The lowest pixel within a few beams, background removed, in units of the local rms.
    lowest_nearby: Floats
    #: By how many σ the source is wider than the beam: the number behind ``Flag.EXTENDED``.
    extension: Floats
    #: Bits of :class:`Flag`.
    flags: NDArray[np.int64]

    @classmethod
    def of(cls, count: int, **given: ArrayLike) -> Self:
        """``count`` measurements with the arrays or scalars ``given`` by field; the rest is unknown and unflagged."""
        columns: dict[str, Any] = {name: np.full(count, given.pop(name, np.nan), float) for name in QUANTITIES}
        flags = np.full(count, given.pop("flags", 0), np.int64)
        if given:
            raise TypeError(f"Measurements have no {', '.join(given)}")
        return cls(**columns, flags=flags)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The measurements of all ``parts``, one after another."""
        if not parts:
            return cls.of(0)
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in _FIELDS})

    def __len__(self) -> int:
        return len(self.ra)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(**{name: getattr(self, name)[rows] for name in _FIELDS})


_FIELDS = tuple(field.name for field in fields(Measurements))
QUANTITIES = tuple(name for name in _FIELDS if name != "flags")

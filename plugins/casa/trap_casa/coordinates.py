"""A CASA image's keywords as FITS ones."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from trap_core.contracts import Beam
from trap_core.errors import UnreadableImage

Record = dict[str, Any]

_DEGREES = {"rad": math.degrees(1), "deg": 1.0, "arcmin": 1 / 60, "'": 1 / 60, "arcsec": 1 / 3600, '"': 1 / 3600}
_DEGREES |= {"mas": 1 / 3.6e6}
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_DAYS = {"d": 1.0, "s": 1 / 86400}
_FRAMES: dict[str, tuple[str, str, Record]] = {
    "J2000": ("RA---", "DEC--", {"RADESYS": "FK5", "EQUINOX": 2000.0}),
    "ICRS": ("RA---", "DEC--", {"RADESYS": "ICRS"}),
    "B1950": ("RA---", "DEC--", {"RADESYS": "FK4", "EQUINOX": 1950.0}),
    "B1950_VLA": ("RA---", "DEC--", {"RADESYS": "FK4", "EQUINOX": 1950.0}),
    "GALACTIC": ("GLON-", "GLAT-", {}),
}
_STOKES_CODES = {"I": 1, "Q": 2, "U": 3, "V": 4} | {
    name: -code for code, name in enumerate(("RR", "LL", "RL", "LR", "XX", "YY", "XY", "YX"), 1)
}


def header_of(keywords: Record, shape: Sequence[int]) -> Record:
    """``shape`` is in FITS order. The spectral and Stokes axes are those of the first plane."""
    coords, info = keywords["coords"], keywords.get("imageinfo", {})
    header: Record = {"NAXIS": len(shape)} | {f"NAXIS{axis}": length for axis, length in enumerate(shape, 1)}
    header |= _direction(coords)
    for record, (axis,) in coordinates(coords, "spectral"):
        freq, width = channels(record, 1)[0]
        header |= _axis(axis or len(shape) + 1, "FREQ", freq, width)
    for record, (axis,) in coordinates(coords, "stokes"):
        unknown = [name for name in record["stokes"] if name not in _STOKES_CODES]
        if unknown:
            raise UnreadableImage(f"it holds {unknown[0]}, which is no Stokes parameter or correlation")
        first = record["stokes"][int(record["dropped_at"])]
        header |= _axis(axis or len(shape) + 2, "STOKES", _STOKES_CODES[first], 0.0)
    if date := coords.get("obsdate"):
        header |= {"MJD-OBS": date["m0"]["value"] * _DAYS[date["m0"]["unit"]], "TIMESYS": date["refer"]}
    # Until it is set, the pointing is marked as initial. It is in the frame of the image.
    if not (pointing := coords.get("pointingcenter", {})).get("initial", True) and "RADESYS" in header:
        header["OBSRA"], header["OBSDEC"] = map(math.degrees, pointing["value"])
    if "restoringbeam" in info:
        beam = _beam(info["restoringbeam"])
        header |= {"BMAJ": beam.major / 3600, "BMIN": beam.minor / 3600, "BPA": beam.angle}
    if coords.get("telescope", "UNKNOWN") != "UNKNOWN":
        header["TELESCOP"] = coords["telescope"]
    return header | {
        "BUNIT": keywords.get("units"),
        "OBJECT": info.get("objectname"),
        "OBSERVER": coords.get("observer"),
    }


def coordinates(coords: Record, kind: str) -> Iterator[tuple[Record, list[int]]]:
    """Each coordinate of a kind with its axes, counted from 1. An axis that was dropped from the pixels is 0."""
    for key, record in coords.items():
        if key.startswith(kind) and (number := key.removeprefix(kind)).isdigit():
            axes = [int(axis) + 1 for axis in coords[f"pixelmap{number}"]]
            yield record | {"dropped_at": coords[f"pixelreplace{number}"][0] if 0 in axes else 0}, axes


def channels(record: Record, count: int) -> list[tuple[float, float]]:
    """The centre and width of each channel, in Hz."""
    pixels = np.arange(count) + record["dropped_at"]
    linear = record.get("wcs") or record["tabular"]
    scale = _HERTZ[record["unit"] if "wcs" in record else linear["units"][0]]
    if len(linear.get("worldvalues", ())) > 1:
        known, values = linear["pixelvalues"], linear["worldvalues"]
        centres = np.interp(pixels, known, values)
        # Next to a gap between spectral windows, the nearer neighbour gives the width.
        steps = np.abs(np.diff(values) / np.diff(known))
        widths = np.interp(pixels, known, np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]]))
    else:
        crval, crpix, cdelt, pc = (np.ravel(linear[key])[0] for key in ("crval", "crpix", "cdelt", "pc"))
        centres, widths = crval + (pixels - crpix) * cdelt * pc, np.full(count, abs(cdelt * pc))
    return list(zip((centres * scale).tolist(), (widths * scale).tolist(), strict=True))


def beams_of(keywords: Record) -> dict[tuple[int, int], Beam] | None:
    """The beam of each channel and polarisation, if they differ."""
    record = keywords.get("imageinfo", {}).get("perplanebeams")
    if not record:
        return None
    count = record["nChannels"]
    return {
        (number % count, number // count): _beam(record[f"*{number}"]) for number in range(count * record["nStokes"])
    }


def _direction(coords: Record) -> Record:
    record, axes = next(coordinates(coords, "direction"), ({}, [0]))
    if 0 in axes:
        raise UnreadableImage("it has no pair of sky axes")
    if record["system"] not in _FRAMES:
        raise UnreadableImage(f"its coordinate frame ({record['system']}) cannot be converted to ICRS")
    *types, frame = _FRAMES[record["system"]]
    header = frame | {"LONPOLE": record.get("longpole"), "LATPOLE": record.get("latpole")}
    for own, axis in enumerate(axes):
        scale = _DEGREES[record["units"][own]]
        ctype, crpix = types[own] + record["projection"], record["crpix"][own] + 1
        header |= _axis(axis, ctype, record["crval"][own] * scale, record["cdelt"][own] * scale, crpix)
        header |= {f"PC{axis}_{other}": record["pc"][own][column] for column, other in enumerate(axes)}
    first = 0 if record["projection"] == "ZPN" else 1
    parameters = enumerate(record["projection_parameters"], first)
    return header | {f"PV{axes[1]}_{number}": value for number, value in parameters}


def _axis(axis: int, ctype: str, crval: float, cdelt: float, crpix: float = 1.0) -> Record:
    return {f"CTYPE{axis}": ctype, f"CRVAL{axis}": crval, f"CDELT{axis}": cdelt, f"CRPIX{axis}": crpix}


def _beam(record: Record) -> Beam:
    major, minor, angle = (
        record[key]["value"] * _DEGREES[record[key]["unit"]] for key in ("major", "minor", "positionangle")
    )
    return Beam(major * 3600, minor * 3600, angle)

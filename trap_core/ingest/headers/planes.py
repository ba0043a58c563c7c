"""Put a header's values together, plane by plane."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

from trap_core.contracts import Beam, Limits, Plane, SkyGrid
from trap_core.errors import UnreadableImage
from trap_core.ingest.headers import axes, products, spectral, times
from trap_core.ingest.headers.axes import Axis
from trap_core.ingest.headers.beams import broadcast, from_icrs_north, history, numbered_beams, stated_beam, tidy
from trap_core.ingest.headers.values import Found, Header, text
from trap_core.sky.celestial import standard_key

#: A run holds the header of every file, so a long history is not kept.
_LONGEST_HISTORY = 50
#: Obit's axes for a broad-band image followed by its spectral terms and sub-bands.
_OBIT_AXES = ("SPECLNMF", "SPECLOGF")
_CELL_KEYS = ("CDELT1", "CDELT2", "CD1_1", "CD1_2", "CD2_1", "CD2_2")
_UNSUPPORTED_DISTORTIONS = ("CPDIS1", "CPDIS2", "CQDIS1", "CQDIS2", "D2IMDIS1", "D2IMDIS2")


def planes_from_header(
    header: Mapping[str, Any],
    url: str,
    limits: Limits = Limits(),  # noqa: B008  (frozen)
    *,
    beams: Mapping[tuple[int, int], Beam] | None = None,
) -> list[Plane]:
    """Describe each plane of the array that FITS keywords describe. Raises ``UnreadableImage``.

    ``header`` is a dictionary or an astropy header, with ``NAXIS`` and each ``NAXISn``. ``Plane.index`` counts
    planes in the order of storage: of the axes that are not on the sky, the first varies fastest. ``beams`` gives
    each plane its own beam, by its positions (from 0) along the spectral and the Stokes axis; beams that are all
    at position 0 of an axis hold along the whole of it.

    :param url: the path of the file, or the address of the frame.
    :param limits: the largest array that is accepted.
    """
    own = _plain(header)
    header = {standard_key(key): value for key, value in own.items()} | {"HISTORY": history(header)}
    sky, sizes = axes.sky_axes(header), axes.lengths(header)
    others = axes.other_axes(header, sky)
    columns, rows = (sizes[axis - 1] for axis in sky)
    limits.enforce(rows * columns, math.prod(axis.length for axis in others))
    grid = SkyGrid.from_header(axes.sky_keywords(header, sky), (rows, columns))
    if math.isnan(grid.radius):
        raise UnreadableImage("none of its pixels is on the sky; check CRPIX and CDELT")

    warnings: list[str] = []
    if ignored := next((key for key in _UNSUPPORTED_DISTORTIONS if key in header), None):
        warnings.append(f"The distortion that {ignored} describes is not applied, so positions may be off.")
    name = PurePath(url).name
    described = list(_values_by_plane(header, others, name, beams, warnings))
    shared = {
        "grid": Found(grid, ", ".join(text(header, f"CTYPE{axis}") for axis in sky)),
        "telescope": _stated(header, "TELESCOP"),
        "unit": _stated(header, "BUNIT"),
    }
    common = {
        "url": url,
        "primary_beam_corrected": products.is_corrected(header, name),
        "header": own,
        "warnings": tuple(dict.fromkeys(warnings)),
    }
    return [_plane(index, {**shared, **values}, common) for index, values in described]


def _plane(index: int, values: dict[str, Any], common: dict[str, Any]) -> Plane:
    start, beam = values["time"], values["beam"]
    if scale := values.pop("cell_scale"):
        grid, origin = values["grid"]
        keywords = {key: value * scale if key in _CELL_KEYS else value for key, value in grid.to_header().items()}
        values["grid"] = Found(SkyGrid.from_header(keywords, grid.shape), f"{origin}, CELLSCAL")
    values["time"] = start and Found(start.time, start.origin)
    values["beam"] = beam and Found(from_icrs_north(beam.value, values["grid"].value), beam.origin)
    return Plane(
        index=index,
        time_is_coarse=bool(start and start.coarse),
        origins={field: found.origin for field, found in values.items() if found},
        **{field: found.value for field, found in values.items() if found},
        **common,
    )


def _values_by_plane(
    header: Header, others: list[Axis], name: str, beams: Mapping[tuple[int, int], Beam] | None, warnings: list[str]
) -> Iterator[tuple[int, dict[str, Any]]]:
    obit = _find(others, lambda axis: axis.ctype in _OBIT_AXES)
    frequency = _find(others, spectral.is_spectral)
    stokes = _find(others, lambda axis: axis.ctype.startswith("STOKES"))
    time = _find(others, times.is_time)
    for axis in others:
        if axis.length > 1 and axis not in (obit, frequency, stokes, time):
            raise UnreadableImage(f"its {axis.origin} has {axis.length} planes, but is not frequency, Stokes or time")
    if obit:
        warnings.append(f"Of the planes along {obit.ctype}, only the first, the broad-band image, is used.")

    first_term = obit and Axis(obit.number, 1, "FREQ", obit.unit, obit.crval, 1.0, obit.step)
    channels = spectral.channels(header, frequency or first_term, warnings)
    labels = products.polarisations(header, stokes, name)
    if time:
        starts: list[Any] = times.starts_along(header, time, warnings)
    else:
        starts = [(times.start_of(header, warnings), times.duration_of(header))]
    beams = beams and broadcast(beams, len(channels) if len(channels) > 1 else len(starts), len(labels))
    numbered = {} if beams or obit else numbered_beams(header, len(channels), warnings)
    shared_beam = None if beams else stated_beam(header, warnings)

    for index, place in enumerate(itertools.product(*(range(axis.length) for axis in reversed(others)))):
        positions = {axis.number: position for axis, position in zip(reversed(others), place, strict=True)}
        channel, label, moment, term = (positions[a.number] if a else 0 for a in (frequency, stokes, time, obit))
        if term:
            continue
        scale, beam = spectral.cell_scale(header, frequency, channels[channel]), shared_beam
        if scale and beam:
            # Miriad scales the cell so that the beam keeps its size in pixels.
            scaled = Beam(beam.value.major * scale, beam.value.minor * scale, beam.value.angle)
            beam = Found(scaled, f"{beam.origin}, CELLSCAL")
        beam = numbered.get(channel, beam)
        if beams:
            own = beams.get((channel if len(channels) > 1 else moment, label))
            own = own and tidy(own)
            beam = Found(own, "table of beams") if own else None
        start, duration = starts[moment]
        values = {"stokes": labels[label], "time": start, "duration": duration, "beam": beam, "cell_scale": scale}
        yield index, {**values, **channels[channel]._asdict()}


def _find(others: list[Axis], test: Callable[[Axis], bool]) -> Axis | None:
    return next(filter(test, others), None)


def _stated(header: Header, key: str) -> Found[str] | None:
    return Found(value, key) if (value := text(header, key)) else None


def _plain(header: Header) -> dict[str, Any]:
    """The keywords that JSON can hold."""
    result: dict[str, Any] = {}
    for key, value in header.items():
        if hasattr(value, "item") and getattr(value, "ndim", None) == 0:
            value = value.item()
        if isinstance(value, str | int | float) and key not in ("HISTORY", "COMMENT", ""):
            result[key] = str(value) if isinstance(value, float) and not math.isfinite(value) else value
    if 0 < len(lines := history(header)) <= _LONGEST_HISTORY:
        result["HISTORY"] = lines
    return result

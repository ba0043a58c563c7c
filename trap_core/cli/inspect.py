"""`trap inspect`."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import click

from trap_core.cli.messages import printable
from trap_core.cli.run import recursive_option
from trap_core.commands import Setup, config_options

if TYPE_CHECKING:
    from trap_core.contracts import Plane

#: Each value's unit, and the field of a plane that it comes from.
_ROWS = {
    "time": ("UTC", "time"),
    "duration": ("s", "duration"),
    "freq": ("Hz", "freq"),
    "bandwidth": ("Hz", "bandwidth"),
    "stokes": ("", "stokes"),
    "telescope": ("", "telescope"),
    "ra": ("deg", "grid"),
    "dec": ("deg", "grid"),
    "beam_major": ("arcsec", "beam"),
    "beam_minor": ("arcsec", "beam"),
    "beam_angle": ("deg", "beam"),
    "unit": ("", "unit"),
}
_MAPS = ("noise_map", "background_map", "psf_map")


@click.command("inspect")
@click.argument("images", nargs=-1, required=True, type=click.Path(readable=False))
@config_options
@recursive_option
@click.option("--json", "as_json", is_flag=True, help="Print a list with one object per plane.")
def command(setup: Setup, images: tuple[str, ...], recursive: bool, as_json: bool) -> None:
    """Show what is read from each plane, where each value comes from, and why files are left out."""
    registry = setup._registry
    from trap_core.cli.planes import NamedPlanes
    from trap_core.ingest.reader import ImageReader

    planes = NamedPlanes(images, ImageReader(registry), recursive)
    described = [
        _describe(plane) | {"not_used": planes.not_for_a_run.get((plane.url, plane.index))} for plane in planes
    ]
    if as_json:
        click.echo(json.dumps(described, indent=2))
    else:
        for values in described:
            click.echo(printable(_as_text(values)))
    planes.explain()
    planes.exit()


def _describe(plane: Plane) -> dict[str, Any]:
    from trap_core.archive.results import iso

    ra, dec = (angle if math.isfinite(angle) else None for angle in plane.grid.centre)
    values = {
        "url": plane.url,
        "plane": plane.index,
        "time": plane.time and iso(plane.time),
        **{name: getattr(plane, name) for name in ("duration", "freq", "bandwidth")},
        # A band belongs to a dataset, so a file alone has none.
        "band_id": None,
        "stokes": plane.stokes,
        "telescope": plane.telescope,
        "ra": ra,
        "dec": dec,
        **{f"beam_{name}": plane.beam and float(getattr(plane.beam, name)) for name in ("major", "minor", "angle")},
        "unit": plane.unit,
        **{name: getattr(plane, name) for name in ("primary_beam_corrected", *_MAPS)},
        "shape": list(plane.grid.shape),
    }
    origins = {name: plane.origins.get(name) or plane.origins.get(field) for name, (_, field) in _ROWS.items()}
    return values | {"origins": {name: origin for name, origin in origins.items() if origin}}


def _as_text(values: dict[str, Any]) -> str:
    lines = [f"{values['url']}, plane {values['plane']}: {values['shape'][1]} × {values['shape'][0]} pixels"]
    for name, (unit, _) in _ROWS.items():
        value = values[name]
        shown = "unknown" if value is None else f"{value:.9g} {unit}" if isinstance(value, float) else f"{value} {unit}"
        lines.append(f"  {name:<11} {shown:<31} {values['origins'].get(name, '')}".rstrip())
    lines += [f"  {name:<11} {values[name]}" for name in _MAPS if values[name]]
    lines += ["  It is corrected for the primary beam."] * values["primary_beam_corrected"]
    lines += [f"  A run would not use it: {values['not_used']}."] * bool(values["not_used"])
    return "\n".join(lines)

"""`trap find`."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trap_core.cli.export import output_option
from trap_core.cli.run import recursive_option
from trap_core.commands import Setup, config_options

if TYPE_CHECKING:
    from trap_core.contracts import Measurements

_log = logging.getLogger(__name__)


@click.command("find")
@click.argument("images", nargs=-1, required=True, type=click.Path(readable=False))
@config_options
@recursive_option
@output_option
@click.option("--regions", type=click.Path(dir_okay=False, path_type=Path), metavar="FILE", help="Write DS9 regions.")
@click.option(
    "--maps",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Write the background, noise and residual of each plane there, as FITS.",
)
def command(
    setup: Setup, images: tuple[str, ...], recursive: bool, output: Path | None, regions: Path | None, maps: Path | None
) -> None:
    """Find and measure sources, with no quality checks and no archive."""
    setup._override(**{"quality.enabled": False})
    registry = setup._registry
    from trap_core.archive.formats import write_results
    from trap_core.archive.queries import MEASUREMENT_COLUMNS, SHAPE_COLUMNS
    from trap_core.archive.results import Heading, Results
    from trap_core.cli.planes import NamedPlanes, name_of
    from trap_core.contracts import Measurements
    from trap_core.execution.tasks import Toolkit, with_telescope_flags

    toolkit = Toolkit(registry)
    planes = NamedPlanes(images, toolkit.reader, recursive)
    names = [*MEASUREMENT_COLUMNS.split(), *SHAPE_COLUMNS.split(), "url", "plane"]
    kinds = dict.fromkeys(["measurement_id", "image_id", "plane"], int) | dict.fromkeys(["kind", "flags", "url"], str)
    everything: list[Measurements] = []

    def chunks() -> Iterator[list[tuple[Any, ...]]]:
        stems: set[str] = set()
        for image_id, plane in enumerate(planes, 1):
            name = name_of(plane)
            result = toolkit.examine(plane, keep_pixels=maps is not None)
            for warning in result.plane.warnings[len(plane.warnings) :]:
                _log.warning(f"{name}: {warning}")
            if result.unreadable:
                planes.fail(name, result.unreadable)
            elif not (result.extraction and result.maps) or plane.stokes not in toolkit.finder.stokes:
                reason = "; ".join(verdict.message for verdict in result.verdicts.values())
                _log.warning(f"Did not search {name}: {reason or 'it is not Stokes I'}.")
            else:
                found = with_telescope_flags(result.extraction.measurements, plane, toolkit.reader.telescope_of(plane))
                about = {"image_id": image_id, "kind": "blind", "url": plane.url, "plane": plane.index}
                yield _rows(found, names, about, first_id=sum(map(len, everything)) + 1)
                everything.append(found)
                if maps and result.image:
                    from trap_core.cli.find_products import write_maps

                    stem = Path(plane.url).stem + (f"-{plane.index}" if plane.index else "")
                    stems.add(stem := f"{stem}-image{image_id}" if stem in stems else stem)
                    maps.mkdir(parents=True, exist_ok=True)
                    write_maps(maps, stem, result.image, result.maps, found)

    write_results(Results([Heading(name, kinds.get(name, float)) for name in names], chunks()), output)
    if regions:
        from trap_core.cli.find_products import write_regions

        write_regions(regions, Measurements.concatenate(everything))
    planes.exit()


def _rows(found: Measurements, names: list[str], about: dict[str, Any], first_id: int) -> list[tuple[Any, ...]]:
    from trap_core.contracts.measurements import flag_words

    columns: dict[str, Any] = {
        name: [value if math.isfinite(value) else None for value in values.tolist()]
        for name, values in vars(found).items()
    }
    columns |= {name: [value] * len(found) for name, value in about.items()}
    columns["flags"] = [flag_words(bits) or None for bits in found.flags.tolist()]
    columns["measurement_id"] = range(first_id, first_id + len(found))
    return list(zip(*(columns[name] for name in names), strict=True))

"""The planes of the images named on a command line, for commands that need no archive."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from trap_core.contracts import Plane
from trap_core.errors import UnreadableImage
from trap_core.ingest.inputs import expand
from trap_core.ingest.reader import ImageReader
from trap_core.ingest.selection import select

_log = logging.getLogger(__name__)


class NamedPlanes:
    """Reports each input that cannot be used, and goes on. By-products are left out, as in a run."""

    def __init__(self, patterns: Sequence[str], reader: ImageReader, recursive: bool) -> None:
        inputs = expand(patterns, reader, recursive)
        self._failed = False
        #: Why each file or plane is left out, by its name.
        self.left_out = {str(path): reason for path, reason in inputs.left_out.items()}
        #: Why a run would not use some of the planes that are kept: copies, and scans that share a time.
        self.not_for_a_run: dict[tuple[str, int], str] = {}
        if inputs.unmatched:
            self.explain()
            inputs.require_matches()
        planes = [plane for path in inputs.paths for plane in self._planes(path, reader)]
        by_time = defaultdict(list)
        for plane in planes:
            by_time[plane.time].append(plane)
        by_products = set()
        for chosen in (select(step, reader) for time, step in by_time.items() if time):
            by_products |= {(plane.url, plane.index) for plane, _ in chosen.left_out}
            self.left_out |= {name_of(plane): reason for plane, reason in chosen.left_out}
            self.not_for_a_run |= {(url, index or 0): reason for url, index, reason in chosen.failures}
            for plane, original, *_ in chosen.copies:
                self.not_for_a_run[plane.url, plane.index] = f"it is a duplicate of {original.url}"
        self._kept = [plane for plane in planes if (plane.url, plane.index) not in by_products]
        if self.left_out:
            _log.info(f"Left out {len(self.left_out)} by-products of imaging.")

    def __iter__(self) -> Iterator[Plane]:
        return iter(self._kept)

    def explain(self) -> None:
        for name, reason in self.left_out.items():
            _log.info(f"Left out {name}: {reason}.")

    def _planes(self, path: Path, reader: ImageReader) -> list[Plane]:
        try:
            planes = reader.planes(path)
        except UnreadableImage as error:
            self.fail(str(path), str(error))
            return []
        for warning in dict.fromkeys(warning for plane in planes for warning in plane.warnings):
            _log.warning(f"{path}: {warning}")
        return planes

    def fail(self, name: str, reason: str) -> None:
        self._failed = True
        _log.error(f"Cannot use {name}: {reason.rstrip('.')}.")

    def exit(self) -> None:
        click.get_current_context().exit(3 if self._failed else 0)


def name_of(plane: Plane) -> str:
    return f"{plane.url} (plane {plane.index})" if plane.index else plane.url

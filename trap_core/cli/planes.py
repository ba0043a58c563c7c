"""The planes of the images named on a command line, for commands that need no archive."""

import logging
from collections.abc import Iterator, Sequence

import click

from trap_core.contracts import Plane
from trap_core.errors import ConfigError, UnreadableImage
from trap_core.ingest.inputs import expand
from trap_core.ingest.reader import ImageReader

_log = logging.getLogger(__name__)


class NamedPlanes:
    """Reports each input that cannot be used, and goes on."""

    def __init__(self, patterns: Sequence[str], reader: ImageReader) -> None:
        self._reader = reader
        self._inputs = expand(patterns, reader)
        self._failed = False
        if self._inputs.unmatched:
            raise ConfigError(f"There are no images at {', '.join(self._inputs.unmatched)}; check the path.")
        if self._inputs.left_out:
            _log.info(f"Left out {self._inputs.left_out} by-products of imaging.")

    def __iter__(self) -> Iterator[Plane]:
        for path in self._inputs.paths:
            try:
                planes = self._reader.planes(path)
            except UnreadableImage as error:
                self.fail(str(path), str(error))
                continue
            for warning in dict.fromkeys(warning for plane in planes for warning in plane.warnings):
                _log.warning(f"{path}: {warning}")
            yield from planes

    def fail(self, name: str, reason: str) -> None:
        self._failed = True
        _log.error(f"Cannot use {name}: {reason.rstrip('.')}.")

    def exit(self) -> None:
        click.get_current_context().exit(3 if self._failed else 0)

"""Notice new names under folders and globs, at the cost of a bare listing however many were seen before."""

# Paths are kept as text here: pathlib would cost several times the listing itself.
# ruff: noqa: PTH100, PTH111, PTH112, PTH116, PTH118, PTH207, PTH208

import glob
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from trap_core.ingest.inputs import IMAGE_FOLDER, NO_IMAGE, is_image, is_plain_folder, shows_sky
from trap_core.ingest.products import by_product_of
from trap_core.ingest.reader import ImageReader, is_table

_log = logging.getLogger(__name__)


class Listing:
    def __init__(self, patterns: Sequence[str], reader: ImageReader, recursive: bool = False) -> None:
        self._reader = reader
        self._patterns = {
            os.path.abspath(pattern if os.path.lexists(pattern) else os.path.expanduser(pattern))
            for pattern in patterns
        }
        self._globs = self._patterns | {os.path.join(pattern, "**") for pattern in self._patterns if recursive}
        #: The names last seen in each folder, and under ``""`` the whole paths that the patterns gave.
        self._seen: dict[str, set[str]] = {}
        for pattern in self._patterns:
            fixed = next(each for each in (Path(pattern), *Path(pattern).parents) if not glob.has_magic(str(each)))
            if not os.path.lexists(fixed):
                _log.warning(f"{fixed} does not exist; waiting for it.")

    def new_paths(self) -> list[str]:
        """What has appeared since the last call, but for names that no image has."""
        before, seen = self._seen, {"": set[str]()}
        for match in (match for pattern in self._globs for match in _matches(pattern)):
            if match in before.get("", ()) or not self._holds_images(match):
                seen[""].add(match)
                continue
            try:
                seen[match] = set(os.listdir(match))
            except OSError:
                # A share that is away for a moment must not make all its files new.
                seen[match] = before.get(match, set())
        self._seen = seen
        new = {
            os.path.join(folder, name) for folder, names in seen.items() for name in names - before.get(folder, set())
        }
        return sorted(path for path in new if path in self._patterns or _may_be_image(Path(path).name))

    def is_image(self, path: str) -> bool:
        """Whether a batch run would take it, as it is now."""
        if path in self._patterns:
            return True
        return not any(map(is_table, Path(path).parents)) and is_image(Path(path), self._reader)

    def is_by_product(self, path: str) -> bool:
        """Whether a whole file is the map that its name says."""
        hint = None if path in self._patterns else by_product_of(Path(path).name)
        return hint is not None and not shows_sky(Path(path), hint, self._reader)

    def _holds_images(self, path: str) -> bool:
        # A table that is being written has no `table.dat` yet, so its name must tell.
        named_as_image = IMAGE_FOLDER.fullmatch(Path(path).name) and path not in self._patterns
        return not named_as_image and is_plain_folder(Path(path), self._reader)


def signature(path: str, deep: bool) -> int | None:
    """A number that changes when the file does, or with ``deep`` any file in the folder. ``None`` if it is gone."""
    statuses = _statuses(path, deep)
    return hash(tuple((s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for s in statuses)) if statuses else None


def last_change(path: str) -> float:
    """Seconds since 1970. A copy may keep its original's time of modification, but not its time of change."""
    return max((max(status.st_mtime, status.st_ctime) for status in _statuses(path, True)), default=0.0)


def _statuses(path: str, deep: bool) -> list[os.stat_result]:
    paths = [path]
    for folder, _, names in os.walk(path) if deep else ():
        # Whoever only reads a table rewrites its lock.
        paths += sorted(os.path.join(folder, name) for name in names if not name.endswith(".lock"))
    statuses = []
    for each in paths:
        with suppress(OSError):
            statuses.append(os.stat(each))
    return statuses


def _matches(pattern: str) -> Iterator[str]:
    if os.path.lexists(pattern):
        yield pattern
        return
    # The folders that exist are taken literally, whatever is in their names.
    root = next(parent for parent in Path(pattern).parents if os.path.isdir(parent))
    prefix = os.path.join(root, "")
    for name in glob.iglob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True):
        yield prefix + name


def _may_be_image(name: str) -> bool:
    """A residual may be written before its image, so only the name of a noise or background map is doubted."""
    return not (NO_IMAGE.fullmatch(name) or ((hint := by_product_of(name)) and not hint.is_map))

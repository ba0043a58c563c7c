"""From the files, folders and globs that a user names to the images among them."""

# os.path answers "no" where pathlib would raise for a forbidden or overlong path, and is faster when polled.
# ruff: noqa: PTH100, PTH111, PTH112, PTH207, PTH208

import glob
import os
import re
from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from trap_core.contracts import Window
from trap_core.errors import ConfigError, UnreadableImage
from trap_core.ingest.comparison import looks_like_sky
from trap_core.ingest.products import Hint, by_product_of
from trap_core.ingest.reader import ImageReader, is_table

#: Of a file that is named like a by-product, the pixels within this many of the middle are looked at.
_GLANCE = 1024
_IMAGE_FILE = re.compile(r".*\.(\w*fits|fit|fts|fz)(\.gz|\.bz2|\.xz)?", re.IGNORECASE | re.DOTALL)
IMAGE_FOLDER = re.compile(r".*\.(image|img|restored|pbcor|tt0)", re.IGNORECASE | re.DOTALL)
NO_IMAGE = re.compile(
    r"\..*|.*(~|\.(txt|md|csv|tsv|ecsv|json|jsonl|toml|cfg|log|xlsx|png|jpg|pdf|reg|xml|vot|py|sh|uvfits"
    r"|part|partial|tmp|crdownload|db|db-\w+|lock))",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class Inputs:
    #: Absolute, sorted and unique.
    paths: list[Path]
    #: The by-products that were met and not used, each with the reason.
    left_out: dict[Path, str]
    #: The patterns that led to no image.
    unmatched: list[str]

    def require_matches(self) -> None:
        """Raise ``ConfigError`` if a pattern led to no image."""
        if self.unmatched:
            remedy = ", or add --recursive if they are in its folders" * any(map(os.path.isdir, self.unmatched))
            raise ConfigError(f"There are no images at {', '.join(self.unmatched)}; check the path{remedy}.")


def expand(patterns: Sequence[str], reader: ImageReader, recursive: bool = False) -> Inputs:
    """A named file is always taken. Of what a folder holds or a glob matches, only images are."""
    named: set[Path] = set()
    found: set[Path] = set()
    left_out: dict[Path, str] = {}
    unmatched = []
    for pattern in patterns:
        path = Path(os.path.abspath(pattern if os.path.lexists(pattern) else os.path.expanduser(pattern)))
        if pattern and os.path.lexists(path) and not is_plain_folder(path, reader):
            named.add(path)
            continue
        met = set(_images_at(path, reader, recursive)) if pattern else set()
        left_out |= _by_products(met, reader, set())
        found |= (wanted := met - left_out.keys())
        if not wanted:
            unmatched.append(pattern)
    swept_up = _by_products(_swept_up_by_the_shell(named), reader, named)
    paths = found | (named - swept_up.keys())
    unused = {path: reason for path, reason in sorted((left_out | swept_up).items()) if path not in paths}
    return Inputs(sorted(paths, key=str), unused, unmatched)


class _Restored:
    """The files that are not named as by-products."""

    def __init__(self, paths: Iterable[Path]) -> None:
        # ASKAPsoft puts the kind of product first: image.i.FIELD, residual.i.FIELD.
        self._paths = sorted(each for path in paths for each in {str(path), _without_kind(str(path))})

    def has_one_for(self, by_product: Path, hint: Hint) -> bool:
        """Whether one of the same imaging run stands beside it."""
        start = str(by_product).removesuffix(by_product.name) + hint.run
        index = bisect_left(self._paths, start)
        return index < len(self._paths) and self._paths[index].startswith(start)


def _without_kind(path: str) -> str:
    folder, separator, name = path.rpartition(os.sep)
    return folder + separator + name.removeprefix("image.")


def _by_products(paths: set[Path], reader: ImageReader, others: set[Path]) -> dict[Path, str]:
    """A name is believed where the restored image stands beside it. Otherwise the pixels may overrule it."""
    hints = {path: hint for path in paths if (hint := by_product_of(path.name))}
    restored = _Restored(path for path in chain(paths, others) if hints and path not in hints)
    found = {}
    for path, hint in hints.items():
        is_doubtful = hint.is_map or not (hint.may_show_sources or restored.has_one_for(path, hint))
        if not (is_doubtful and shows_sky(path, hint, reader)):
            found[path] = f"{hint.mark!r} in its name marks a by-product" + ", and it shows no sky" * is_doubtful
    return found


def shows_sky(path: Path, hint: Hint, reader: ImageReader) -> bool:
    """Whether the middle of the first plane has sources in noise."""
    try:
        plane = reader.planes(path)[0]
        y, x = (length // 2 for length in plane.grid.shape)
        middle = reader.load(plane, Window(x - _GLANCE, x + _GLANCE, y - _GLANCE, y + _GLANCE))
        # A residual may keep a source or two.
        return looks_like_sky(middle, 1 if hint.is_map else 3)
    except UnreadableImage:
        return False


def _images_at(path: Path, reader: ImageReader, recursive: bool) -> Iterator[Path]:
    matches = deque([path] if os.path.isdir(path) else sorted(_glob(path)))
    # A link may lead back to a folder above it.
    visited = set()
    while matches:
        if not is_plain_folder(match := matches.popleft(), reader):
            yield from [match] if is_image(match, reader) else []
            continue
        if (real := os.path.realpath(match)) in visited:
            continue
        visited.add(real)
        try:
            entries = [match / name for name in sorted(os.listdir(match))]
        except OSError:
            # Reading it fails again, and the cause is then recorded.
            yield match
            continue
        for entry in entries:
            if is_image(entry, reader):
                yield entry
            elif recursive and not entry.name.startswith(".") and is_plain_folder(entry, reader):
                matches.append(entry)


def _glob(pattern: Path) -> list[Path]:
    """The folders that exist are taken literally, whatever is in their names."""
    root = next((parent for parent in pattern.parents if os.path.isdir(parent)), pattern.parent)
    matches = (root / name for name in glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True))
    # A recursive glob also finds the files that make up a table.
    return [match for match in matches if not _is_in_table(match, root)]


def _is_in_table(path: Path, root: Path) -> bool:
    return any(is_table(root / parent) for parent in path.relative_to(root).parents[:-1])


def is_plain_folder(path: Path, reader: ImageReader) -> bool:
    """Whether it is a folder of files, rather than a format's way of storing one image."""
    if not os.path.isdir(path) or is_table(path) or os.path.lexists(path / "table.info"):
        return False
    return not reader.recognises(path)


def is_image(path: Path, reader: ImageReader) -> bool:
    """By name where that is plain, so that a damaged image is reported and polling opens no file."""
    if NO_IMAGE.fullmatch(path.name):
        return False
    if _IMAGE_FILE.fullmatch(path.name) or IMAGE_FOLDER.fullmatch(path.name):
        return True
    if is_table(path):
        return _table_type(path) in ("", "Image")
    return reader.recognises(path)


def _table_type(path: Path) -> str:
    """Visibilities and calibration solutions are tables too, and often lie beside the images."""
    try:
        return (path / "table.info").read_text("latin-1").partition("\n")[0].partition("=")[2].strip()
    except OSError:
        return ""


def _swept_up_by_the_shell(named: set[Path]) -> set[Path]:
    """The by-products in a list that ``*.fits`` made: all those of a restored image that is also in the list."""
    suspects: dict[Path, dict[Path, Hint]] = defaultdict(dict)
    others = []
    for path in named:
        if hint := by_product_of(path.name):
            suspects[path.parent][path] = hint
        else:
            others.append(path)
    restored, swept_up = _Restored(others if suspects else ()), set()
    for folder, hints in suspects.items():
        try:
            unnamed = [name for name in os.listdir(folder) if folder / name not in named]
        except OSError:
            continue
        picked_from = {(hint.run, name.endswith(".fits")) for name in unnamed if (hint := by_product_of(name))}
        swept_up |= {
            path
            for path, hint in hints.items()
            if restored.has_one_for(path, hint) and (hint.run, path.suffix == ".fits") not in picked_from
        }
    return swept_up

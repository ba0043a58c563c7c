"""From the files, folders and globs that a user names to the images among them."""

# os.path answers "no" where pathlib would raise for a forbidden or overlong path, and is faster when polled.
# ruff: noqa: PTH100, PTH111, PTH112, PTH207, PTH208

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from trap_core.ingest.products import by_product_of, restored_image_of
from trap_core.ingest.reader import ImageReader, is_table

_IMAGE_FILE = re.compile(r".*\.(\w*fits|fit|fts|fz)(\.gz|\.bz2|\.xz)?", re.IGNORECASE | re.DOTALL)
IMAGE_FOLDER = re.compile(r".*\.(image|img|restored|pbcor|tt0)", re.IGNORECASE | re.DOTALL)
NO_IMAGE = re.compile(
    r"\..*|.*(~|\.(txt|md|csv|tsv|ecsv|json|jsonl|toml|cfg|log|png|jpg|pdf|reg|xml|vot|py|sh|uvfits"
    r"|part|partial|tmp|crdownload|db|db-\w+|lock))",
    re.IGNORECASE | re.DOTALL,
)


@dataclass(frozen=True)
class Inputs:
    #: Absolute, sorted and unique.
    paths: list[Path]
    #: How many of an imager's by-products were met and not used.
    left_out: int
    #: The patterns that led to no image.
    unmatched: list[str]


def expand(patterns: Sequence[str], reader: ImageReader) -> Inputs:
    """A named file is always taken. Of what a folder holds or a glob matches, only images are."""
    named: set[Path] = set()
    found: set[Path] = set()
    by_products: set[Path] = set()
    unmatched = []
    for pattern in patterns:
        path = Path(os.path.abspath(pattern if os.path.lexists(pattern) else os.path.expanduser(pattern)))
        if pattern and os.path.lexists(path) and not is_plain_folder(path, reader):
            named.add(path)
            continue
        met = set(_images_at(path, reader)) if pattern else set()
        unwanted = {path for path in met if by_product_of(path.name)}
        by_products |= unwanted
        found |= met - unwanted
        if met == unwanted:
            unmatched.append(pattern)
    swept_up = _swept_up_by_the_shell(named)
    paths = found | (named - swept_up)
    return Inputs(sorted(paths, key=str), len((by_products | swept_up) - paths), unmatched)


def _images_at(path: Path, reader: ImageReader) -> Iterator[Path]:
    for match in [path] if os.path.isdir(path) else _glob(path):
        if not is_plain_folder(match, reader):
            yield from [match] if is_image(match, reader) else []
            continue
        try:
            entries = [match / name for name in os.listdir(match)]
        except OSError:
            # Reading it fails again, and the cause is then recorded.
            yield match
        else:
            yield from (entry for entry in entries if is_image(entry, reader))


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
    restored = {(path.parent, restored_image_of(path.name)) for path in named}
    suspects = defaultdict(set)
    for path in named:
        if (run := by_product_of(path.name)) and (path.parent, run) in restored:
            suspects[path.parent].add(path)
    swept_up = set()
    for folder, paths in suspects.items():
        try:
            unnamed = [name for name in os.listdir(folder) if folder / name not in named]
        except OSError:
            continue
        picked_from = {(by_product_of(name), name.endswith(".fits")) for name in unnamed}
        swept_up |= {path for path in paths if (by_product_of(path.name), path.suffix == ".fits") not in picked_from}
    return swept_up

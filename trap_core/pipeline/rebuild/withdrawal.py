"""Finding the images that a user names to withdraw or restore."""

import os
from collections.abc import Iterable
from pathlib import Path

from sqlalchemy import func, or_

from trap_core.archive.batch import stored
from trap_core.archive.schema import images
from trap_core.archive.writer import AnyRow, Writer
from trap_core.errors import ConfigError

ImageName = int | str | os.PathLike[str]


def find_images(names: Iterable[ImageName], writer: Writer) -> list[AnyRow]:
    """Each name is an ``image_id``, a file with all its planes, or a folder. A file need not exist any more."""
    query, found = writer.select(images, *images.c["image_id", "url", "status"]), dict[int, AnyRow]()
    for name in names:
        text = os.fspath(name) if isinstance(name, os.PathLike) else str(name)
        rows: list[AnyRow] = []
        if text and isinstance(name, str | os.PathLike):
            # Not resolved at first, since the archive keeps symbolic links as they were named.
            for path in map(stored, (os.path.abspath(Path(text).expanduser()), os.path.realpath(text), text)):  # noqa: PTH100
                folder = path.rstrip(os.sep) + os.sep
                within = func.substr(images.c.url, 1, len(folder)) == folder
                rows = rows or list(writer.fetch(query.where(or_(images.c.url == path, within))))
        if text.isdecimal() and int(text) < 2**31:
            by_id = list(writer.fetch(query.where(images.c.image_id == int(text))))
            if rows and by_id:
                raise ConfigError(f"{text} is both an image's id and a path; write ./{text}, or that image's path.")
            rows = rows or by_id
        if not rows:
            raise ConfigError(f"The dataset has no image {text!r}; `trap-pipeline export images` lists them.")
        found |= {row.image_id: row for row in rows}
    return list(found.values())

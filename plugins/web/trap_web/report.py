"""A dataset's summary and its candidates' evidence as one HTML file."""

import os
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path

from trap_core import Archive, ConfigError, __version__
from trap_web import display
from trap_web.evidence.card import Card
from trap_web.templating import as_rows, templates

_LISTED = 20


def write_report(
    archive: Archive,
    path: str | os.PathLike[str],
    *,
    limit: int = 50,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> None:
    """Write one HTML file that loads nothing else and runs no script, so that it can be mailed.

    :param archive: the dataset.
    :param path: the file. An earlier one is replaced only when the new one is whole.
    :param limit: show so many of the best candidates; each takes about 150 kB.
    :param progress: it is called with the candidates that are done, and their total.
    :raises ConfigError: if the file is not named .html, or its folder does not exist.
    """
    path = Path(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise ConfigError(f"A report is a web page; end the name {path} with .html.")
    if not path.parent.is_dir():
        raise ConfigError(f"The folder {path.parent} does not exist; make it, or choose another with -o.")
    ranked = list(dict.fromkeys(archive.query("candidates", columns=["source_id"])["source_id"].tolist()))
    cards = []
    for source_id in (shown := ranked[:limit]):
        cards.append(Card.of(archive, source_id))
        progress(len(cards), len(shown))
    unused = as_rows(archive.query("images", where=[("status", "!=", "processed")], limit=_LISTED))
    unused += [row | {"status": "unreadable"} for row in as_rows(archive.query("unreadable", limit=_LISTED))]
    page = templates.get_template("report.html").render(
        dataset=archive.dataset,
        summary=archive.summary(),
        bands=[display.band(row) for row in as_rows(archive.query("bands", order="freq"))],
        cards=list(filter(None, cards)),
        total=len(ranked),
        unused=unused,
        written=datetime.now(UTC).isoformat(),
        version=__version__,
        style="".join((files("trap_web") / "static" / name).read_text("utf-8") for name in ("trap.css", "vet.css")),
        url=None,
    )
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_text(page, "utf-8", "backslashreplace")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)

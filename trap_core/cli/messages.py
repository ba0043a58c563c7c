"""Warnings, errors and progress, all on standard error."""

import logging
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from trap_core.errors import plural as plural

_PREFIXES = {logging.WARNING: "Warning: ", logging.ERROR: "Error: "}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """File names and header values must not be able to steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: ascii(match[0])[1:-1], text)


def say(text: str) -> None:
    sys.stderr.write(printable(text) + "\n")
    sys.stderr.flush()


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Plugins log under their own package's name, and follow --quiet and --verbose like the core.
        if record.name.startswith("trap_") and record.levelno >= logging.getLogger("trap_core").getEffectiveLevel():
            say(_PREFIXES.get(record.levelno, "") + self.format(record))


@contextmanager
def show_messages() -> Iterator[None]:
    root, core, handler = logging.getLogger(), logging.getLogger("trap_core"), _Handler()
    levels = root.level, core.level
    root.addHandler(handler)
    root.setLevel(logging.INFO)
    logging.getLogger("sqlalchemy").setLevel(logging.WARNING)
    try:
        yield
    finally:
        root.removeHandler(handler)
        root.setLevel(levels[0])
        core.setLevel(levels[1])


@contextmanager
def progress_bar(description: str, quiet: bool) -> Iterator[Callable[[int, int | None], None]]:
    """Gives a function of the work done and the total. Off a terminal it shows nothing."""
    if quiet or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)

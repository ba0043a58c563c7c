"""The errors that users see. Each message is a sentence with the cause and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = [
    "ArchiveError",
    "ConfigError",
    "DeliveryError",
    "PluginError",
    "TrapError",
    "UnreadableImage",
    "WorkerLost",
    "one_line",
]


class TrapError(Exception):
    """The work failed. The command line exits with status 1."""


class ConfigError(TrapError):
    """Wrong usage, settings or input list. The command line exits with status 2."""


class PluginError(TrapError):
    """A plugin failed to load, or crashed."""


class ArchiveError(TrapError):
    """The database or the pixel store cannot be used."""


class UnreadableImage(TrapError):
    """One file or plane cannot be used. A run records the message and goes on."""


class DeliveryError(TrapError):
    """A sink could not deliver. The alerts stay in the outbox and are tried again."""


class WorkerLost(TrapError):
    """A worker died while it held a task. The pipeline submits the task again."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that proposes the nearest known word, or nothing."""
    nearest = get_close_matches(word, sorted(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def one_line(error: BaseException) -> str:
    """Any ``error`` as a short phrase; its type is named unless the message was written for users."""
    text = " ".join(str(error).split())
    if isinstance(error, TrapError):
        return text
    return f"{type(error).__name__}: {text}" if text else type(error).__name__

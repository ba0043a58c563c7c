"""Writing exported tables. Every format holds one chunk of rows in memory at a time."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import IO

from trap_core.archive.formats.csv import write_csv
from trap_core.archive.results import Results
from trap_core.errors import ConfigError, TrapError

__all__ = ["write_results"]

#: The module of each, whose ``write`` takes the results and a binary file.
_ENDINGS = {".csv": "csv", ".ecsv": "ecsv", ".fits": "fits", ".vot": "votable", ".parquet": "parquet"}
_ENDINGS |= {".tex": "latex"}


def write_results(results: Results, path: Path | None) -> None:
    """To a file in the format of its ending, or as CSV on standard output. No row is read before the file is open."""
    if path is None:
        write_csv(results, sys.stdout.write)
        return
    ending = path.suffix.lower()
    if ending not in _ENDINGS:
        raise ConfigError(f"Cannot tell the format of {path}; end its name with one of {', '.join(_ENDINGS)}.")
    if ending == ".parquet" and not find_spec("pyarrow"):
        raise ConfigError("Parquet needs pyarrow; install it with `pip install pyarrow`, or choose another ending.")
    with _replacing(path) as file:
        import_module(f"{__name__}.{_ENDINGS[ending]}").write(results, file)


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of ``path`` once it is whole."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        with path.open("wb") as pipe:
            yield pipe
        return
    partial = target.with_name(f".trap-{os.urandom(6).hex()}.partial")
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(partial)) or isinstance(error, BrokenPipeError):
            raise
        raise TrapError(f"Cannot write {path}: {error.strerror}; check the folder, or choose another.") from error
    finally:
        if partial.exists():
            partial.unlink()

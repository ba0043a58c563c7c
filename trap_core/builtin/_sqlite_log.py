"""Send the write-ahead log to the disk while the run works, so that a checkpoint has little to wait for.

The checkpoints themselves stay with the writer: in many versions of SQLite, one from another connection that meets a
commit can damage the file.
"""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from threading import Thread

_INTERVAL_SECONDS = 0.1


class LogFlusher:
    def __init__(self, archive: Path) -> None:
        self._log = Path(f"{archive}-wal")
        self._thread = Thread()
        self._due = time.monotonic() + _INTERVAL_SECONDS

    def on_commit(self, _: object) -> None:
        # Windows could not remove the log while we had it open.
        if sys.platform != "win32" and time.monotonic() >= self._due and not self._thread.is_alive():
            self._due = time.monotonic() + _INTERVAL_SECONDS
            self._thread = Thread(target=self._flush, name="trap-log-flusher", daemon=True)
            self._thread.start()

    def _flush(self) -> None:
        # SQLite holds no lock on this file, and will meet any error again in its own flush.
        with suppress(OSError), self._log.open("rb", buffering=0) as log:
            os.fsync(log)

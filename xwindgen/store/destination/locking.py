"""A lock between jobs that never waits in silence, or for ever.

Where a file system has no ``flock`` the lock is a marker file, which outlives a killed job, and no
node can tell whether another's process still runs. So the holder keeps touching the file, and a
job that sees it untouched for long gives up. To break the lock could let in two jobs at once.
"""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

_logger = logging.getLogger(__name__)
BEAT_SECONDS = 5.0
PATIENCE_SECONDS = 60.0


@contextmanager
def locked(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = _acquired(FileLock(path), path)
    except NotImplementedError:  # older filelock does not turn to a marker by itself
        path = path.with_suffix(".marker.lock")  # the attempt has left a file at `path`
        lock = _acquired(SoftFileLock(path), path)
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(path, released), daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        lock.release()


def _acquired(lock: BaseFileLock, path: Path) -> BaseFileLock:
    seen, since, told = _last_touched(path), time.monotonic(), False
    while True:
        with suppress(Timeout):
            lock.acquire(timeout=BEAT_SECONDS)
            return lock
        if not told:
            _logger.warning("Waiting for another job to release the lock %s", path)
            told = True
        if (touched := _last_touched(path)) != seen:
            seen, since = touched, time.monotonic()
        elif time.monotonic() - since > PATIENCE_SECONDS:
            raise TimeoutError(
                f"The job that holds the lock {path} has shown no life for {PATIENCE_SECONDS:g} s, "
                "and was probably killed. If it no longer runs, delete that file, and repeat this "
                "job with resume=True or --resume."
            )


def _last_touched(path: Path) -> int | None:
    try:
        with path.open("rb") as file:  # NFS would answer a plain stat from its cache
            return os.fstat(file.fileno()).st_mtime_ns
    except OSError:
        return None


def _beat(path: Path, released: threading.Event) -> None:
    while True:
        with suppress(OSError):
            os.utime(path)
        if released.wait(BEAT_SECONDS):
            return

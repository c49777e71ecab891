"""Run graphs: on which scheduler, and with what to watch."""

import io
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from contextvars import ContextVar
from typing import Any

import dask
from dask.base import get_scheduler
from dask.diagnostics.progress import ProgressBar
from dask.system import CPU_COUNT

from xwindgen.engine.graph.planning import as_delayed

_show_progress = ContextVar("show_progress", default=False)
_label = ContextVar("label", default="")
_QUIET_SECONDS = 2.0
LARGEST_IN_MEMORY = 2**27  # bytes; a larger result stays Dask-backed


class _ProgressStream(io.StringIO):
    """Passes Dask's progress bars to standard error, once the work has proved to be long.

    A terminal gets one moving bar. A batch job's log gets a line for each tenth of the work.
    """

    def __init__(self) -> None:
        super().__init__()
        self._start = time.monotonic()
        self._tenths = -1
        self._label = _label.get()

    def write(self, text: str) -> int:
        bar = re.search(r"\[.*\| (\d+)% Completed.*", text)
        if bar and self._tenths < 10 and time.monotonic() - self._start >= _QUIET_SECONDS:
            tenths = int(bar[1]) // 10
            if sys.stderr.isatty():
                print(
                    "\r" + self._label + bar[0],
                    end="\n" * (tenths == 10),
                    file=sys.stderr,
                    flush=True,
                )
            elif tenths > self._tenths:
                print(self._label + bar[0], file=sys.stderr, flush=True)
            self._tenths = tenths
        return len(text)


@contextmanager
def progress_label(text: str) -> Iterator[None]:
    token = _label.set(text)
    try:
        yield
    finally:
        _label.reset(token)


def _active_client() -> Any:
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "futures_of") else None


def count_threads() -> int:
    """How many tasks the active scheduler can run at once, as far as is known yet."""
    client = _active_client()
    if client:
        return max(sum(client.nthreads().values()), 1)
    return dask.config.get("num_workers", None) or CPU_COUNT


def persist(*collections: Any) -> tuple[Any, ...]:
    """Start the work on the active scheduler, and leave the results where they are made."""
    collections = as_delayed(collections)
    if _active_client():
        from distributed import progress

        # Data that the user holds in memory has to travel, and Dask would warn about each 10 MB.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "500MB"}):
            results = dask.persist(*collections)
        if _show_progress.get():
            with _stopped_on_error(results), redirect_stdout(_ProgressStream()):
                progress(results, notebook=False)
        return results
    with ExitStack() as stack:
        if _show_progress.get():
            stack.enter_context(ProgressBar(out=_ProgressStream()))
        return dask.persist(*collections)


def compute(*collections: Any) -> tuple[Any, ...]:
    """Like `persist`, and bring the results here."""
    results = persist(*collections)
    with _stopped_on_error(results):
        return dask.compute(*results)


@contextmanager
def _stopped_on_error(results: tuple[Any, ...]) -> Iterator[None]:
    """A notebook keeps the traceback, whose futures would keep the cluster at the work."""
    try:
        yield
    except BaseException:
        if client := _active_client():
            for future in client.futures_of(results):
                future.release()
        raise


@contextmanager
def command_line_session(workers: int | None, address: str | None, bars: bool) -> Iterator[None]:
    """Start a local cluster, join a running one, or with neither use this process's threads."""
    with ExitStack() as stack:
        stack.callback(_show_progress.reset, _show_progress.set(bars))
        if workers or address:
            stack.enter_context(_client(stack, workers, address))
        yield


def _client(stack: ExitStack, workers: int | None, address: str | None) -> Any:
    import logging

    from distributed import Client, LocalCluster

    if address:
        try:
            return Client(address)
        except OSError as error:
            raise OSError(
                f"No Dask scheduler answered at {address}. Check the address and that it runs."
            ) from error
    # A task's error reaches the user through the client; the workers need not print it as well.
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",  # any free port: a second job on the node must not warn
        silence_logs=logging.CRITICAL,
    )
    return Client(stack.enter_context(cluster))

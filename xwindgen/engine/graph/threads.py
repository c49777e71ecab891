"""Keep BLAS from multiplying Dask's threads with its own."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _SerialBlas:
    """Hold BLAS to one thread while any task is inside.

    The limit is global to the process, so the first task in sets it and the last one out lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside and _is_threaded():
                _in_passing_thread(self._set)
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside and self._limit:
                _in_passing_thread(self._limit.restore_original_limits)
                self._limit = None

    def _set(self) -> None:
        self._limit = _controller().limit(limits=1)


def _in_passing_thread(action: Callable[[], None]) -> None:
    """threadpoolctl lets no thread change OpenBLAS's limit while the one that set it lives."""
    thread = threading.Thread(target=action)
    thread.start()
    thread.join()


def _is_threaded() -> bool:
    return any((library.num_threads or 1) > 1 for library in _controller().lib_controllers)


def _serial_here() -> AbstractContextManager[Any]:
    """For a BLAS built on OpenMP, whose limit holds only in the thread that sets it."""
    return _controller().limit(limits=1) if _is_threaded() else nullcontext()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_serial_blas = _SerialBlas()


def run_task(function: Any, *args: Any) -> Any:
    with _serial_blas, _serial_here():
        return function(*args)

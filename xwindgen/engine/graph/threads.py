"""Keep BLAS from multiplying Dask's threads with its own."""

import threading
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
            if not self._inside:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_serial_blas = _SerialBlas()


def run_task(function: Any, *args: Any) -> Any:
    with _serial_blas:
        return function(*args)

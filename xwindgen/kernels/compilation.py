"""How kernels are compiled: on first use, and safely from many processes at once."""

import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_CACHE_FAULTS = OSError, EOFError, pickle.UnpicklingError


class _OptionalCache(FunctionCache):
    """numba's cache, but a full disk or a torn file costs only a compile."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(*_CACHE_FAULTS):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _CACHE_FAULTS:
            # The index is written first, and may now point at the code of an earlier release.
            with suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def jit(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and cache on disk where that is possible."""
    kernel = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # neither the package nor the home directory is writable
        kernel._cache = _OptionalCache(function)  # where cache=True puts numba's own
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Like `jit`, for helpers of inner loops: a call would count references to each array."""
    return jit(function, inline="always")


def fused(function: Function) -> Function:
    """Like `jit`, but a product and a sum may be rounded as one."""
    return jit(function, fastmath={"contract"})


def summing(function: Function) -> Function:
    """Like `fused`, and sums may be added in any order, so that they vectorise."""
    return jit(function, fastmath={"contract", "reassoc"})


def helper(function: Function) -> Function:
    """Compile as part of the kernels that call it, which is quicker; from Python, not at all."""
    return cast(Function, register_jitable(error_model="numpy")(function))


class gufunc:
    """Decorator for a generalised ufunc that is built on its first call.

    ``guvectorize(cache=True)`` corrupts its cache when two processes start cold together, so
    the gufunc is never cached. Keep its body to one call of a `jit` function, which is.
    """

    def __init__(self, types: str, layout: str) -> None:
        self._types = types
        self._layout = layout
        self._lock = threading.Lock()
        self._compiled: Any = None

    def __call__(self, body: Callable[..., None]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            with self._lock:
                if self._compiled is None:
                    self._compiled = numba.guvectorize([self._types], self._layout)(body)
            return self._compiled(*args, **kwargs)

        call.__name__, call.__qualname__ = body.__name__, body.__qualname__
        call.__module__, call.__doc__ = body.__module__, body.__doc__
        return call

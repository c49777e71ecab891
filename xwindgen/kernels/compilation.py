"""How kernels are compiled: on first use, and safely from many processes at once."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def jit(function: Function, inline: str = "never") -> Function:
    """Compile on first call, release the GIL, and cache on disk where that is possible."""
    options = {"nogil": True, "error_model": "numpy", "inline": inline}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package nor the home directory is writable
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """Like `jit`, for helpers of inner loops: a call would count references to each array."""
    return jit(function, "always")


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

"""Cut a record into tiles of whole time series, and plan work on them."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from xwindgen.engine.graph.planning import Chunks, Planned, task, tree

_FAN_IN = 4

BLOCK_SITES = 1024  # in a block of an ensemble, by default


def split_space(shape: Sequence[int], sites: int) -> Chunks:
    """Chunks that cut `shape` into near-square tiles of at most `sites` sites."""
    chunks: dict[int, tuple[int, ...]] = {}
    for done, axis in enumerate(sorted(range(len(shape)), key=shape.__getitem__)):
        side = max(int(sites ** (1 / (len(shape) - done)) + 1e-9), 1)
        chunks[axis] = split_evenly(shape[axis], side)
        sites //= chunks[axis][0]
    return tuple(chunks[axis] for axis in range(len(shape)))


def split_evenly(length: int, longest: int) -> tuple[int, ...]:
    """The fewest chunks no longer than `longest`, all but the last equal, as Zarr needs."""
    size = math.ceil(length / math.ceil(length / longest))
    return (size,) * (length // size) + (length % size,) * bool(length % size)


class DelayedTiles:
    """The engine's side of `blocks.Tiles`. An item is None if its tile has no usable site."""

    def __init__(self, items: list[Planned]) -> None:
        self.items = items

    def map(self, function: Callable[..., Any], *shared: Any) -> "DelayedTiles":
        return DelayedTiles([task(_SkipEmpty(function), item, *shared) for item in self.items])

    def zip(self, other: "DelayedTiles") -> "DelayedTiles":
        return DelayedTiles([task(_pair, *p) for p in zip(self.items, other.items, strict=True)])

    def gather(self, others: Sequence["DelayedTiles"]) -> "DelayedTiles":
        columns = zip(self.items, *(other.items for other in others), strict=True)
        return DelayedTiles([task(_gathered, *items) for items in columns])

    def chain(self, others: Sequence["DelayedTiles"]) -> "DelayedTiles":
        return DelayedTiles([item for tiles in (self, *others) for item in tiles.items])

    def sum(self, function: Callable[..., Any], *shared: Any) -> Planned:
        parts = self.map(function, *shared).items
        return task(_require_sites, tree(_add_in_turn, parts, _FAN_IN))

    def once(self, function: Callable[..., Any], *shared: Any) -> Planned:
        return task(function, *shared)


class NothingToFitError(ValueError):
    """No site of the record can be fitted."""


class _SkipEmpty:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.__name__ = function.__name__

    def __call__(self, item: Any, *shared: Any) -> Any:
        return None if item is None else self._function(item, *shared)


def _pair(item: Any, other: Any) -> tuple[Any, Any] | None:
    return None if item is None else (item, other)


def _gathered(*items: Any) -> tuple[Any, ...] | None:
    return None if all(item is None for item in items) else items


def _add_in_turn(*parts: Planned) -> Planned:
    """Two at a time, because a task holds all its inputs in memory."""
    return reduce(partial(task, _add), parts)


def _add(total: np.ndarray | None, part: np.ndarray | None) -> np.ndarray | None:
    return part if total is None else total if part is None else total + part


def _require_sites(total: np.ndarray | None) -> np.ndarray:
    if total is None:
        raise NothingToFitError
    return total

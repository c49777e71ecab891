"""The NumPy blocks that pass between the engine and the numerical code."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from xwindgen.kernels.transpose import put_columns
from xwindgen.records.clock import Clock, to_runs

Arrays: TypeAlias = dict[str, np.ndarray]
Deferred: TypeAlias = Any  # a result to come; pass it as an argument to later steps

_Item = TypeVar("_Item")
_LONGEST_STRETCH = 2**14  # bounds the memory that noise takes


class Weighed:
    """Base of what tasks pass on: its size includes its arrays.

    A Dask worker spills, and the scheduler places work, by the sizes that results report.
    """

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + _weight(vars(self))


def _weight(value: object) -> int:
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, dict):
        return sum(map(_weight, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_weight, value))
    return sys.getsizeof(value)


class Parameter(NamedTuple):
    """How a parameter is labelled. One that is `per_site` has the spatial dimensions first."""

    dims: tuple[str, ...]
    long_name: str
    per_site: bool = False


def site_parameter(dims: tuple[str, ...], long_name: str) -> Parameter:
    return Parameter(dims, long_name, per_site=True)


def flatten_sites(space: int, names: tuple[str, ...], *blocks: np.ndarray) -> Arrays:
    """Name some blocks of parameters, and merge their `space` leading axes into one of sites."""
    arrays = map(np.asarray, blocks)
    return {
        name: array.reshape(math.prod(array.shape[:space]), *array.shape[space:])
        for name, array in zip(names, arrays, strict=True)
    }


def stack_variables(blocks: Sequence[Any]) -> np.ndarray:
    """Blocks of (*space, time) as float32 (site, variable, time)."""
    *space, steps = blocks[0].shape
    values = np.empty((math.prod(space), len(blocks), steps), np.float32)
    with np.errstate(over="ignore"):  # a fill value beyond float32 becomes infinite
        for index, block in enumerate(blocks):
            maps = np.moveaxis(np.asarray(block), -1, 0)
            if len(values) > 1 and maps.strides[0] == max(maps.strides):  # as most files lie
                maps = maps.reshape(steps, len(values)).astype(np.float32, copy=False)
                put_columns(maps, np.arange(steps), values[:, index])
            else:
                values[:, index] = np.reshape(block, (len(values), steps))
    return values


def select_sites(sites: Arrays, rows: slice | np.ndarray) -> Arrays:
    return {name: array[rows] for name, array in sites.items()}


def own_arrays(sites: Arrays, prefix: str) -> Arrays:
    """The parameters of one part of a quantity, without its prefix."""
    return {name[len(prefix) :]: a for name, a in sites.items() if name.startswith(prefix)}


def with_prefix(named: Mapping[str, _Item], prefix: str) -> dict[str, _Item]:
    return {prefix + name: item for name, item in named.items()}


def join_sites(parts: Sequence[Arrays]) -> Arrays:
    """Concatenate per-site parameters. Where their lengths differ, zeros pad the shorter."""
    joined = {}
    for name in parts[0]:
        shape = np.max([part[name].shape for part in parts], axis=0)
        joined[name] = np.concatenate([pad_to(part[name], shape[1:]) for part in parts])
    return joined


def pad_to(array: np.ndarray, tail: Sequence[int] | np.ndarray) -> np.ndarray:
    """Pad all axes but the first with zeros."""
    extra = [(0, want - have) for want, have in zip(tail, array.shape[1:], strict=True)]
    return np.pad(array, [(0, 0), *extra])


def require_sizes(sizes: Mapping[str, int], **expected: int) -> None:
    """For checking stored models: kernels do not check their indices."""
    for dim, size in expected.items():
        if sizes[dim] != size:
            raise ValueError(f"its dimension {dim!r} has size {sizes[dim]} and not {size}")


@dataclass(frozen=True)
class Tile(Weighed):
    """The whole record of some neighbouring sites.

    `values` is (site, component, time), with NaN for gaps; `weights` are relative areas. `idle`
    is the area at each time whose NaN is no gap in the record, as sunshine's is by night.
    Sunshine is a share of the `clear_sky`, which is an envelope of `margins.clear_sky`.
    """

    values: np.ndarray
    ids: np.ndarray
    weights: np.ndarray
    idle: np.ndarray | float = 0.0
    clear_sky: np.ndarray | None = None


class Tiles(Protocol):
    """One item for each tile of the record. Its methods plan work and compute nothing."""

    def map(self, function: Callable[..., Any], *shared: Deferred) -> "Tiles":
        """``function(item, *shared)`` for each item."""

    def zip(self, other: Any) -> "Tiles":
        """Each item paired with that of `other`, which are other items of the same tiles."""

    def gather(self, others: Sequence[Any]) -> "Tiles":
        """For each tile, its item and those of the `others`, with None for any that it lacks."""

    def chain(self, others: Sequence[Any]) -> "Tiles":
        """These items and then all of the `others`, to be summed."""

    def sum(self, function: Callable[..., Any], *shared: Deferred) -> Deferred:
        """The sum of ``function(item, *shared)``, added in a fixed order."""

    def once(self, function: Callable[..., Any], *shared: Deferred) -> Deferred:
        """``function(*shared)``."""


class Stretch(NamedTuple):
    """Consecutive steps to simulate. `keep` indexes those of them that were asked for."""

    first: int
    length: int
    restart: bool
    keep: slice
    clock: Clock | None = None  # the run's, whose calendar may not be the model's

    @property
    def steps(self) -> np.ndarray:
        return np.arange(self.first, self.first + self.length)


@dataclass(frozen=True)
class Period(Weighed):
    """The steps of one time chunk, and the last step of the chunk before."""

    clock: Clock
    steps: np.ndarray
    previous: int | None

    def stretches(self, warmup: int) -> Iterator[Stretch]:
        """The way through the period for a recursion that forgets its start in `warmup` steps.

        A shorter gap is simulated and dropped, so that time passes in it. After a longer one the
        recursion restarts, `warmup` steps early.
        """
        previous = self.previous
        for wanted, length in to_runs(self.steps).tolist():
            restart = previous is None or wanted - previous > warmup + 1
            start = wanted - warmup if previous is None or restart else previous + 1
            stop = wanted + length
            for first in range(start, stop, _LONGEST_STRETCH):
                count = min(_LONGEST_STRETCH, stop - first)
                keep = slice(min(max(wanted - first, 0), count), count)
                yield Stretch(first, count, restart and first == start, keep, self.clock)
            previous = stop - 1

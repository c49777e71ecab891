"""What a model family gives the engine, and what the engine gives it.

A family sees NumPy arrays of (site, component, time) that hold fittable sites only. The engine
does the rest: tiling, masks, Dask, labels.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from xwindgen.kernels.noise import Noise
from xwindgen.records.clock import Clock, to_runs
from xwindgen.records.variables import Form, Quantity

Arrays: TypeAlias = dict[str, np.ndarray]
Deferred: TypeAlias = Any  # a result to come; pass it as an argument to later steps
Options = TypeVar("Options")

_LONGEST_STRETCH = 2**14  # bounds the memory that noise takes


class Parameter(NamedTuple):
    """How a parameter is labelled. One that is `per_site` has the spatial dimensions first."""

    dims: tuple[str, ...]
    long_name: str
    per_site: bool = False


@dataclass(frozen=True)
class Tile:
    """The whole record of some neighbouring sites.

    `values` is (site, component, time), with NaN for gaps; `weights` are relative areas.
    """

    values: np.ndarray
    ids: np.ndarray
    weights: np.ndarray


class Tiles(Protocol):
    """One item for each tile of the record. Its methods plan work and compute nothing."""

    def map(self, function: Callable[..., Any], *shared: Deferred) -> "Tiles":
        """``function(item, *shared)`` for each item."""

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

    @property
    def steps(self) -> np.ndarray:
        return np.arange(self.first, self.first + self.length)


@dataclass(frozen=True)
class Period:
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
                yield Stretch(first, count, restart and first == start, keep)
            previous = stop - 1


class Family(ABC, Generic[Options]):
    """A kind of model, with its options, for one quantity on one clock."""

    name: ClassVar[str]
    options_type: ClassVar[type]
    forms: ClassVar[tuple[Form, ...]]
    parameters: ClassVar[Mapping[str, Parameter]]

    def __init__(self, options: Options, quantity: Quantity, clock: Clock) -> None:
        self.options = options
        self.quantity = quantity
        self.clock = clock

    @property
    @abstractmethod
    def min_steps(self) -> int:
        """The fewest values that a site needs."""

    @abstractmethod
    def fit(self, tiles: Tiles, steps: Deferred) -> tuple[Tiles, Deferred]:
        """Plan the fit. Gives each tile's per-site `Arrays`, and the shared `Arrays`."""

    @abstractmethod
    def check(self, sizes: Mapping[str, int], shared: Arrays) -> None:
        """Raise ValueError unless kernels can safely run on parameters of these sizes."""

    @abstractmethod
    def drive(self, shared: Arrays, period: Period, noise: Noise, state: Any) -> tuple[Arrays, Any]:
        """Simulate what all sites share, for one member, on from the last period's `state`.

        Gives arrays whose last axis is time, and the new state. The first state is None.
        """

    @abstractmethod
    def render(
        self, sites: Arrays, shared: Arrays, period: Period, noise: Noise, driver: Arrays
    ) -> np.ndarray:
        """Turn the output of `drive` into float32 values at `sites`, which include `site_id`."""

    @abstractmethod
    def describe(self, sizes: Mapping[str, int], shared: Arrays) -> list[str]:
        """Lines for the model's summary."""

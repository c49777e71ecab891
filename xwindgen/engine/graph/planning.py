"""Plan calls one by one, and turn many of them into one Dask graph.

A `Delayed` holds a copy of the whole graph behind it. Once every tile depends on a sum over all
tiles, those copies grow with the square of the grid. A `Planned` call only points to its inputs.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xwindgen.engine.graph.threads import run_task

Chunks: TypeAlias = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False, repr=False)
class Planned:
    """A call that is yet to be made. Its arguments may be `Planned` or `Delayed`."""

    key: str
    function: Callable[..., Any]
    args: tuple[Any, ...]

    def as_task(self, key: Any) -> Task:
        # As data, so that Dask does not take tuples and dictionaries apart in search of keys.
        args = [
            TaskRef(arg.key) if isinstance(arg, Planned | Delayed) else DataNode(None, arg)
            for arg in self.args
        ]
        return Task(key, run_task, self.function, *args)


def task(function: Callable[..., Any], *args: Any) -> Planned:
    """Plan one call. Its key is unique, which spares hashing the arguments."""
    name = getattr(function, "__name__", "task").strip("_")
    return Planned(f"{name}-{uuid4().hex}", function, args)


def tree(join: Callable[..., Planned], parts: list[Planned], fan_in: int) -> Planned:
    """Reduce `parts` in a fixed order. `join` plans the reduction of up to `fan_in` of them."""
    while len(parts) > 1:
        parts = [join(*parts[i : i + fan_in]) for i in range(0, len(parts), fan_in)]
    return parts[0]


def graph_of(name: str, calls: dict[Any, Planned]) -> HighLevelGraph:
    """A graph whose layer `name` makes the `calls`, under their keys, and all that they need."""
    tasks = {key: call.as_task(key) for key, call in calls.items()}
    others, waiting = {}, list(calls.values())
    while waiting:
        for arg in waiting.pop().args:
            if isinstance(arg, Delayed):
                others[id(arg.dask), *arg.__dask_layers__()] = arg
            elif isinstance(arg, Planned) and arg.key not in tasks:
                tasks[arg.key] = arg.as_task(arg.key)
                waiting.append(arg)
    inputs: list[Any] = list(others.values())
    return HighLevelGraph.from_collections(name, tasks, dependencies=inputs)


def as_delayed(nested: Sequence[Any]) -> Any:
    """Replace the `Planned` calls in nested lists by `Delayed` ones that share one graph."""
    name, calls = f"plan-{uuid4().hex}", {call.key: call for call in _planned_in(nested)}
    graph = graph_of(name, calls)

    def convert(item: Any) -> Any:
        if isinstance(item, list | tuple):
            return [convert(part) for part in item]
        return Delayed(item.key, graph, layer=name) if isinstance(item, Planned) else item

    return convert(nested)


def _planned_in(item: Any) -> Iterable[Planned]:
    if isinstance(item, Planned):
        yield item
    elif isinstance(item, list | tuple):
        for part in item:
            yield from _planned_in(part)


def as_array(blocks: Iterable[Planned], chunks: Chunks, dtype: Any) -> da.Array:
    """The array whose blocks, in C order, are the results of the calls."""
    name = f"joined-{uuid4().hex}"
    keys = [(name, *index) for index in np.ndindex(*map(len, chunks))]
    graph = graph_of(name, dict(zip(keys, blocks, strict=True)))
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def as_dask(variable: xr.Variable, chunks: Chunks) -> da.Array:
    """Chunk a variable, whether it is in memory, unread in a file, or chunked already."""
    if variable.chunks is not None:
        return variable.data.rechunk(chunks)
    name = f"read-{uuid4().hex}"  # a name spares hashing the values
    return variable.chunk(dict(zip(variable.dims, chunks, strict=True)), name=name).data

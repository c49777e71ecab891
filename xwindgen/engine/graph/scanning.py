"""An array whose blocks follow from each other along one axis, as Dask has no lazy scan."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from operator import getitem
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Task, TaskRef

from xwindgen.engine.graph.planning import Chunks
from xwindgen.engine.graph.threads import run_task

_STATE = "state-"


def scan(
    step: Callable[..., tuple[Any, Any]],
    arguments: Callable[..., Sequence[Any]],
    inputs: list[Any],
    chunks: Chunks,
    axis: int,
    dtype: Any,
) -> da.Array:
    """``block, state = step(*arguments(*index), state)``, along `axis` from the state None.

    The arguments may refer to keys of the collections `inputs`.
    """
    name = f"{step.__name__.strip('_')}-{uuid4().hex}"
    layer = _Scan(name, step, arguments, tuple(map(len, chunks)), axis)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def is_state(key: Any) -> bool:
    """Whether `key` is of what a `scan` carries from one block to the next."""
    return isinstance(key, tuple) and str(key[0]).startswith(_STATE)


class _Scan(Layer):
    """Makes its tasks only when they are asked for, so that its size is that of its arguments.

    Each step is split into its block and its state. The state is taken out first, so that nothing
    holds on to a block once it is used, however long the next step waits.
    """

    has_legacy_tasks = False

    def __init__(
        self,
        name: str,
        step: Callable[..., tuple[Any, Any]],
        arguments: Callable[..., Sequence[Any]],
        shape: tuple[int, ...],
        axis: int,
    ) -> None:
        super().__init__()
        self._names = name, _STATE + name, f"step-{name}"
        self._step, self._arguments, self._shape, self._axis = step, arguments, shape, axis

    def __contains__(self, key: object) -> bool:
        return isinstance(key, tuple) and key[0] in self._names

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        (name, *index), (_, state, step) = key, self._names
        if name == state:
            return Task(key, getitem, TaskRef((step, *index)), 1)
        if name != step:
            return Task(key, _block, TaskRef((step, *index)), TaskRef((state, *index)))
        arguments = self._arguments(*index)
        index[self._axis] -= 1
        before = TaskRef((state, *index)) if index[self._axis] >= 0 else None
        return Task(key, run_task, self._step, *arguments, before)

    def __iter__(self) -> Iterator[Any]:
        return ((name, *index) for name in self._names for index in np.ndindex(self._shape))

    def __len__(self) -> int:
        return len(self._names) * math.prod(self._shape)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> set[Any]:
        return {(self._names[0], *index) for index in np.ndindex(self._shape)}

    def cull(self, keys: set[Any], all_hlg_keys: Collection[Any]) -> tuple[Layer, dict[Any, Any]]:
        tasks: dict[Any, Task] = {}
        waiting = list(keys)
        while waiting:
            key = waiting.pop()
            if key in self and key not in tasks:
                tasks[key] = self[key]
                waiting += tasks[key].dependencies
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


def _block(both: tuple[Any, Any], state: Any) -> Any:
    return both[0]

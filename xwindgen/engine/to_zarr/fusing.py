"""Make and write a block in one task.

Between two tasks a worker would start on another block, and so hold several, or send them away.
"""

from collections import deque
from collections.abc import Iterator, Mapping, Set
from typing import Any

from dask._task_spec import GraphNode
from dask.core import reverse_dict
from dask.task_spec import Task, TaskRef

from xwindgen.engine.graph.scanning import is_state

_TASKS_PER_FILE = 8  # more would take a reduction's many inputs one by one


def after(result: Any, *earlier: Any) -> Any:
    return result


class Fuser:
    """Fuses some of the `tasks`, which are planned under their new `names`.

    `with_states` takes in a step whose state the next block needs, which then waits for the write.
    """

    def __init__(
        self, tasks: Mapping[Any, GraphNode], names: Mapping[Any, Any], with_states: bool
    ) -> None:
        self._tasks, self._names, self._with_states = tasks, names, with_states
        self._dependents = reverse_dict({key: task.dependencies for key, task in tasks.items()})

    def fused(self, own: Mapping[Any, Task], writes: list[Any], done: Any) -> Iterator[GraphNode]:
        """The planned tasks that a block is the first to need, and one `done` with its `writes`."""
        private, state = self._private(writes, own.keys())
        yield from (task for key, task in own.items() if key not in private)
        inside = [own[key] for key in private]
        written = [TaskRef(self._names.get(key, key)) for key in writes]
        if state is None:
            yield Task.fuse(*inside, Task(done, after, None, *written))
        else:
            last = Task(done, after, TaskRef(self._names[state]), *written)
            yield Task.fuse(*inside, last, key=self._names[state])
            yield Task(done, after, None, TaskRef(self._names[state]))

    def _private(self, writes: list[Any], own: Set[Any]) -> tuple[set[Any], Any]:
        """The `writes`, and their nearest `own` tasks that nothing else needs, bar one state."""
        found: set[Any] = set()
        waiting, state = deque(writes), None
        while waiting and len(found) < _TASKS_PER_FILE * len(writes):
            if (key := waiting.popleft()) in found or key not in own:
                continue
            if others := self._dependents[key] - found:
                carried = self._with_states and is_state(key) and own.isdisjoint(others)
                if state is not None or not carried:
                    continue
                state = key
            found.add(key)
            waiting += self._tasks[key].dependencies
        return found, state

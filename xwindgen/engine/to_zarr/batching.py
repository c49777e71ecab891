"""Hand the writes of a large ensemble to Dask in batches, and in an order that frees memory."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple
from uuid import uuid4

from dask._task_spec import GraphNode, NestedContainer, convert_legacy_graph
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, DataNode, Task, TaskRef

from xwindgen.engine.graph.execution import count_threads
from xwindgen.engine.to_zarr.fusing import Fuser, after

BATCH_BLOCKS = 4000  # more than this at once would burden the scheduler
_MEMBER_BLOCKS = 20_000  # higher, as each part of a member repeats what its sites share
_MOST_BLOCKS = 100_000  # even if that leaves threads idle
_COLUMNS_PER_THREAD = 2
_BLOCKS_PER_THREAD, _FEWEST_BLOCKS = 2, 4
_SHARED_PER_PLACE = 12  # tasks whose results weigh about as much as one place's parameters


class Write(NamedTuple):
    """The task that writes one file, and that file's first member, step and site."""

    member: int
    time: int
    place: tuple[int, ...]
    key: Any


def plan_batches(graph: HighLevelGraph, writes: Sequence[Write]) -> Iterator[tuple[Delayed, int]]:
    """Enough columns to keep the threads busy, and whole members unless they are very large.

    A column is some sites over all time. It is never split, as its blocks follow from each other.
    Gives each batch with its count of files. Workers that have joined count from the next one on.
    """
    columns = defaultdict(list)
    for write in writes:
        columns[write.member, write.place].append(write)
    batch: list[Write] = []
    width, threads = 0, count_threads()
    for (member, _), column in sorted(columns.items()):
        limit = _MEMBER_BLOCKS if batch and batch[-1].member == member else BATCH_BLOCKS
        if width < _COLUMNS_PER_THREAD * threads:
            limit = _MOST_BLOCKS
        if batch and len(batch) + len(column) > limit:
            yield _plan(graph, batch, threads), len(batch)
            batch, width, threads = [], 0, count_threads()
        batch += column
        width += 1
    if batch:
        yield _plan(graph, batch, threads), len(batch)


def _plan(graph: HighLevelGraph, batch: Sequence[Write], threads: int) -> Delayed:
    """The batch, with only a few blocks for each thread under way at any time.

    Left to itself, Dask runs to the end of each chain in time, and the blocks pile up unwritten.
    So what a block is the first to need waits until the block some places before it is written.

    The tasks get new keys. A scheduler keeps the first task that it sees under a key, so one failed
    write would otherwise fail every later use of the ensemble.
    """
    culled = dict(graph.cull([write.key for write in batch]))
    tasks = convert_legacy_graph(culled)  # less the futures, which are the user's
    position = partial(_position, _place_groups(tasks, batch, threads))
    blocks = [[w.key for w in same] for _, same in groupby(sorted(batch, key=position), position)]
    window = max(_BLOCKS_PER_THREAD * threads, _FEWEST_BLOCKS)
    token = uuid4().hex
    names = {key: _renamed(key, token) for key in tasks.keys() - _untouchable(tasks)}
    planned = {key: task for key, task in (culled | tasks).items() if key not in names}
    # With few columns, the next block of each had better be made while the last is written.
    columns = len({(write.member, _place(write)) for write in batch})
    fuser = Fuser(tasks, names, with_states=columns >= _COLUMNS_PER_THREAD * threads)
    seen: set[Any] = set()
    done = [TaskRef((f"write-{token}", number)) for number in range(len(blocks))]
    for number, keys in enumerate(blocks):
        earlier = [done[number - window]] if number >= window else []
        # Without this, every so many blocks could run far ahead of those between them.
        if number >= 2 * window:
            turn = f"turn-{token}", number // window
            earlier.append(TaskRef(turn))
            if turn not in planned:
                before = done[number - 2 * window : number - window]
                planned[turn] = Task(turn, after, None, *before)
        own = {
            key: Task(names[key], after, _pointed(tasks[key], names), *earlier)
            for key in filter(names.__contains__, _newly_needed(tasks, keys, seen))
        }
        planned |= {task.key: task for task in fuser.fused(own, keys, done[number].key)}
    name = f"written-{token}"
    planned[name] = Task(name, after, None, *done)
    return Delayed(name, planned)


def _untouchable(tasks: dict[Any, GraphNode]) -> set[Any]:
    """Plain data, and Dask's own kinds of task with their neighbours: it finds a shuffle by key."""
    plain = Alias | DataNode | NestedContainer
    special = {
        k for k, task in tasks.items() if type(task) is not Task and not isinstance(task, plain)
    }
    following = [key for key, task in tasks.items() if not special.isdisjoint(task.dependencies)]
    data = {key for key, task in tasks.items() if isinstance(task, DataNode)}
    return data.union(_newly_needed(tasks, [*special, *following], set()))


def _renamed(key: Any, token: str) -> Any:
    name, *index = key if isinstance(key, tuple) else (key,)
    return (f"{name}-{token[:16]}", *index)


def _ref(key: Any, names: dict[Any, Any]) -> TaskRef:
    return TaskRef(names.get(key, key))


def _pointed(task: GraphNode, names: dict[Any, Any]) -> GraphNode | TaskRef:
    """The task, with its inputs under their new names."""
    if isinstance(task, Alias):
        return _ref(task.target, names)
    return task.substitute({key: names[key] for key in task.dependencies if key in names})


def _place_groups(
    tasks: dict[Any, GraphNode], batch: Sequence[Write], threads: int
) -> dict[tuple[int, ...], int]:
    """Number the places in groups, of which each is finished before the next, if that holds less.

    Going through time keeps every place's parameters to the end of the batch. Going through space
    keeps what the places share instead, which in a wide field is far less.
    """
    keys = defaultdict(list)
    for write in batch:
        keys[_place(write)].append(write.key)
    places = sorted(keys)
    first, last = (set(_newly_needed(tasks, keys[places[end]], set())) for end in (0, -1))
    if len(first & last) > _SHARED_PER_PLACE * len(places):
        return {}
    size = math.ceil(_COLUMNS_PER_THREAD * threads / len({write.member for write in batch}))
    return {place: number // size for number, place in enumerate(places)}


def _position(groups: dict[tuple[int, ...], int], write: Write) -> tuple[Any, ...]:
    return groups.get(_place(write), 0), write.time, write.member, _place(write)


def _place(write: Write) -> tuple[int, ...]:
    """A series that all sites share counts with the first of them."""
    return write.place if any(write.place) else ()


def _newly_needed(tasks: dict[Any, GraphNode], keys: list[Any], seen: set[Any]) -> list[Any]:
    found, waiting = [], list(keys)
    while waiting:
        key = waiting.pop()
        if key in tasks and key not in seen:
            seen.add(key)
            found.append(key)
            waiting += tasks[key].dependencies
    return found

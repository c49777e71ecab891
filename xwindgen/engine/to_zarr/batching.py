"""Hand the writes of a large ensemble to Dask in batches, and in an order that frees memory."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple
from uuid import uuid4

from dask.core import get_dependencies
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xwindgen.engine.graph.execution import count_threads

BATCH_BLOCKS = 4000  # more than this at once would burden the scheduler
_MEMBER_BLOCKS = 20_000  # higher, as each part of a member repeats what its sites share
_MOST_BLOCKS = 100_000  # even if that leaves threads idle
_COLUMNS_PER_THREAD = 2
_BLOCKS_PER_THREAD, _FEWEST_BLOCKS = 3, 6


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
    """
    tasks = dict(graph.cull([write.key for write in batch]))
    blocks = [
        [write.key for write in same]
        for _, same in groupby(sorted(batch, key=_position), _position)
    ]
    window = max(_BLOCKS_PER_THREAD * threads, _FEWEST_BLOCKS)
    seen: set[Any] = set()
    for number, keys in enumerate(blocks):
        needed = _newly_needed(tasks, keys, seen)
        for key in needed if number >= window else ():
            if type(tasks[key]) is Task:  # the scheduler has to recognise Dask's subclasses
                tasks[key] = Task(key, _after, tasks[key], *map(TaskRef, blocks[number - window]))
    name = f"written-{uuid4().hex}"
    return Delayed(name, tasks | {name: Task(name, _after, None, *(TaskRef(w.key) for w in batch))})


def _position(write: Write) -> tuple[Any, ...]:
    """A series that all sites share counts with the first of them."""
    return write.time, write.member, write.place if any(write.place) else ()


def _newly_needed(tasks: dict[Any, Any], keys: list[Any], seen: set[Any]) -> list[Any]:
    found, waiting = [], list(keys)
    while waiting:
        key = waiting.pop()
        if key in tasks and key not in seen:
            seen.add(key)
            found.append(key)
            waiting += get_dependencies(tasks, key)
    return found


def _after(result: Any, *earlier: None) -> Any:
    return result

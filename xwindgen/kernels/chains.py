"""Chains over a few states, whose next state depends on a context of up to five symbols.

A chain's memory is five symbols, most telling first, with -1 for unknown:

- Markov: the last five states.
- Semi-Markov: the state, the steps spent in it, the state before, and the steps spent in that.

A context is the first `depth` symbols, and perhaps the month. Only contexts that the record holds
are stored, as edges (context, successor, count) sorted by context and successor. A step uses the
deepest stored context, and the empty one holds the shares of the states.
"""

import numpy as np

from xwindgen.kernels.compilation import gufunc, inlined, jit

SYMBOLS = 5
MAX_STATES = 100
ANY_MONTH = 12
RESTART = 127  # a successor that draws afresh from the shares of the states
_EXACT_SOJOURN = 16
_FREE_SHARE = 0.95


@jit
def _duration_symbol(steps: int, exact: int, per_octave: int) -> int:
    """Short durations stand for themselves; longer ones share symbols."""
    return (
        steps
        if steps <= exact
        else min(exact + int(np.ceil(per_octave * np.log2(steps / exact))), 126)
    )


@jit
def context_key(memory: np.ndarray, semi: bool, depth: int, month: int) -> int:
    """A positive number that names a context, or 0 if the memory does not reach that deep."""
    key = (month + 1) * 8 + depth
    for i in range(depth):
        symbol = memory[i]
        if symbol < 0:
            return 0
        if semi and i == 1:
            symbol = _duration_symbol(symbol, _EXACT_SOJOURN, 3)
        elif semi and i == 3:
            symbol = _duration_symbol(symbol, 2, 1)
        key |= symbol << (7 * i + 7)
    return key


@inlined
def remember(memory: np.ndarray, semi: bool, state: int) -> None:
    if not semi:
        for i in range(SYMBOLS - 1, 0, -1):
            memory[i] = memory[i - 1]
    elif state != memory[0]:
        # The length of a sojourn whose start was not seen stays unknown.
        memory[3], memory[2], memory[1] = memory[1], memory[0], 1 if memory[0] >= 0 else -1
    elif memory[1] > 0:
        memory[1] += 1
    memory[0] = state


@jit
def _level(level: int, depth: int, month: int) -> tuple[int, int]:
    """The depth and month to try at each level of backing off, from 0 to ``depth + 1``."""
    return (depth - level, month) if level < depth else (depth + 1 - level, ANY_MONTH)


@jit
def _slot(table: np.ndarray, key: int) -> int:
    """Where `key` is or would go in a hash table whose size is a power of two."""
    slot = ((key * 0x1E3779B97F4A7C15) >> 32) & (table.size - 1)
    while table[slot] != 0 and table[slot] != key:
        slot = (slot + 1) & (table.size - 1)
    return slot


@jit
def _empty_table(entries: int) -> np.ndarray:
    size = 16
    while size < 2 * entries:
        size *= 2
    return np.zeros(size, np.int64)


@jit
def contexts_seen(
    states: np.ndarray, steps: np.ndarray, months: np.ndarray, semi: bool, depth: int
) -> np.ndarray:
    """The key of each level's context on the way into each time, and out of the last one.

    `states` are observed at `steps`. Gives (2, time, level): into, and out of. The way into a
    time after a gap has the empty context alone.
    """
    keys = np.zeros((2, states.size, depth + 2), np.int64)
    memory = np.full(SYMBOLS, -1)
    for t in range(states.size):
        if t and steps[t] != steps[t - 1] + 1:
            memory[:] = -1
        for side in range(2):
            for level in range(depth + 2):
                if level != depth or months[t] != ANY_MONTH:  # or it would repeat the one before
                    keys[side, t, level] = context_key(
                        memory, semi, *_level(level, depth, months[t])
                    )
            if side == 0:
                remember(memory, semi, states[t])
    return keys


@jit
def is_trapped(
    start: int, first: np.ndarray, targets: np.ndarray, mass: np.ndarray, free: np.ndarray
) -> bool:
    """Whether a chain in node `start` could never again visit most of the record.

    Node ``n`` leads to ``targets[first[n]:first[n + 1]]`` and holds `mass`, a share of the record.
    Nodes known to be `free` end the search.
    """
    visited = np.zeros(mass.size, np.bool_)
    queue = np.empty(mass.size, np.int64)
    queue[0], visited[start] = start, True
    head, tail, reached = 0, 1, 0.0
    while head < tail:
        node = queue[head]
        reached += mass[node]
        if free[node] or reached >= _FREE_SHARE:
            return False
        for target in targets[first[node] : first[node + 1]]:
            if not visited[target]:
                queue[tail], visited[target] = target, True
                tail += 1
        head += 1
    return True


@jit
def index_edges(
    context: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A hash table of contexts, each one's first edge, and each edge's upper probability.

    A context's last edge has exactly 1, so a search along its edges cannot overrun.
    """
    table = _empty_table(context.size)
    first = np.zeros(table.size, np.int64)
    upper = np.ones(context.size)
    start = 0
    while start < context.size:
        stop, total = start, 0.0
        while stop < context.size and context[stop] == context[start]:
            total += max(count[stop], 0)
            upper[stop] = total
            stop += 1
        for edge in range(start, stop):
            upper[edge] = upper[edge] / total if total > 0 else 1.0
        if context[start] > 0:
            slot = _slot(table, context[start])
            table[slot], first[slot] = context[start], start
        start = stop
    return table, first, upper


@jit
def edge_spans(upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's lower probability, and the inverse of its own."""
    lower = np.zeros(upper.size)
    for i in range(1, upper.size):
        lower[i] = upper[i - 1] if upper[i - 1] < 1 else 0.0
    return lower, 1 / np.maximum(upper - lower, 1e-300)


@jit
def first_edge(
    table: np.ndarray, first: np.ndarray, memory: np.ndarray, semi: bool, depth: int, month: int
) -> int:
    """The first edge of the deepest stored context."""
    for level in range(depth + 2):
        key = context_key(memory, semi, *_level(level, depth, month))
        if key:
            slot = _slot(table, key)
            if table[slot]:
                return first[slot]
    return 0


@jit
def _classify(values: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    for t in range(values.size):
        state = 0
        for edge in range(1, edges.size - 1):
            state += values[t] > edges[edge]
        out[t] = -1 if np.isnan(values[t]) else state


@gufunc("void(f4[:], f4[:], i1[:])", "(t),(e)->(t)")
def classify(values: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """The class of each value, or -1 for NaN. A class includes its upper edge."""
    _classify(values, edges, out)

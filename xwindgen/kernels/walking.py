"""Simulate the chains of `kernels.chains`."""

from typing import TypeAlias

import numpy as np

from xwindgen.kernels.chains import ANY_MONTH, RESTART, SYMBOLS, first_edge, index_edges, remember
from xwindgen.kernels.compilation import gufunc, inlined, jit

_MOST_CELLS = 128
_LANES = 4
_Index: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


@jit
def _guides(upper: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Shortcuts into each context's edges, so that a search seldom takes a step.

    Draws are split into equal `cells`, as many as pay off in `steps` steps. In the context that
    has the edge ``e``, a draw in cell ``c`` takes no edge before ``guides[rows[e] + c]``.
    """
    contexts, cells = 0, _MOST_CELLS
    for bound in upper:
        contexts += bound >= 1
    while cells > 1 and contexts * cells > steps:
        cells //= 2
    rows, guides = np.zeros(upper.size, np.int32), np.empty(contexts * cells, np.uint32)
    start = row = 0
    for end in range(upper.size):
        if upper[end] >= 1:
            cell = 0
            for edge in range(start, end + 1):
                stop = min(int(upper[edge] * cells) + 1, cells)
                for i in range(np.uint64(row + cell), np.uint64(row + stop)):
                    guides[i] = edge
                rows[edge], cell = row, stop
            start, row = end + 1, row + cells
    return rows, guides, cells


@jit
def _choose_edges(
    draws: np.ndarray,
    months: np.ndarray,
    index: _Index,
    lower: np.ndarray,
    successor: np.ndarray,
    memory: np.ndarray,
    semi: bool,
    depth: int,
) -> np.ndarray:
    """The edge taken at each step. After a restart, `draws` holds the draw among all states."""
    (table, first, upper), steps = index, draws.size
    rows, guides, count = _guides(upper, steps)
    cells, edges = _cells(draws, count), np.empty(steps, np.uint32)
    # In a plain Markov chain an edge always leads to the same context, so it is looked up once.
    reusable = not semi and months[0] == ANY_MONTH
    leads_to = np.full(upper.size, -1, np.int32)
    # And a cell that lies within one such edge jumps straight there, which is most of the speed.
    jumps = np.full(guides.size, -1, np.int32)
    t, row, edge = 0, -1, np.uint32(0)
    while t < steps:
        if row < 0:
            row = rows[first_edge(table, first, memory, semi, depth, months[t])]
            if reusable and t:
                leads_to[edge] = row
                for cell in range(int(lower[edge] * count) + 1, int(upper[edge] * count)):
                    jumps[rows[edge] + cell] = row
        begun = t
        while row >= 0 and t < steps:
            now = np.uint64(t)
            slot = np.uint64(row) + cells[now]
            edge, row = guides[slot], jumps[slot]
            if row < 0:
                while upper[edge] < draws[now]:
                    edge += np.uint32(1)
                row = leads_to[edge]
            edges[now], t = edge, t + 1
        if successor[edge] == RESTART:
            draws[t - 1] = min((draws[t - 1] - lower[edge]) / (upper[edge] - lower[edge]), 1.0)
            memory[:], begun = -1, t - 1
            edge = np.uint32(first_edge(table, first, memory, semi, 1, 0))
            while upper[edge] < draws[t - 1]:
                edge += np.uint32(1)
            edges[t - 1], row = edge, leads_to[edge]
        for past in range(max(begun, t - SYMBOLS), t):
            remember(memory, semi, successor[edges[past]])
    return edges


@jit
def _cells(draws: np.ndarray, count: int) -> np.ndarray:
    cells = np.empty(draws.size, np.uint32)
    for t in range(draws.size):
        cell = np.int32(draws[t] * count)
        cells[t] = cell if cell < count else count - 1
    return cells


@inlined
def _search(guide: np.uint32, upper: np.ndarray, draw: float) -> np.uint32:
    edge = np.uint32(guide + np.uint32(upper[guide] < draw))  # the first step needs no branch
    while upper[edge] < draw:
        edge = np.uint32(edge + np.uint32(1))
    return edge


@jit
def _first_order_edges(
    draws: np.ndarray, index: _Index, successor: np.ndarray, memory: np.ndarray
) -> np.ndarray:
    """`_choose_edges` for a first-order chain with no months and no restarts, but faster.

    Each step must wait for the one before, so the processor is given `_LANES` parts of the run at
    once, each from a guessed state. Two walks on the same draws soon meet, and then stay together.
    So each part is walked again from its true state only until it meets the guess.
    """
    (table, first, upper), steps = index, draws.size
    rows, guides, count = _guides(upper, steps)
    cells, edges = _cells(draws, count), np.empty(steps, np.uint32)
    leads_to, by_state = np.empty(upper.size, np.uint32), np.full(256, -1, np.int32)
    after = np.full(SYMBOLS, -1)
    for edge in range(upper.size):
        after[0] = state = successor[edge]
        if by_state[state] < 0:
            by_state[state] = rows[first_edge(table, first, after, False, 1, ANY_MONTH)]
        leads_to[edge] = by_state[state]
    a = b = c = d = row = np.uint32(rows[first_edge(table, first, memory, False, 1, ANY_MONTH)])
    part = np.uint64(steps // _LANES)
    for i in range(part):
        j, k, m = i + part, i + part + part, i + part + part + part
        edges[i] = one = _search(guides[a + cells[i]], upper, draws[i])
        edges[j] = two = _search(guides[b + cells[j]], upper, draws[j])
        edges[k] = three = _search(guides[c + cells[k]], upper, draws[k])
        edges[m] = four = _search(guides[d + cells[m]], upper, draws[m])
        a, b, c, d = leads_to[one], leads_to[two], leads_to[three], leads_to[four]
    t, guessed = 0, steps // _LANES * _LANES
    for lane in range(1, _LANES + 1):
        t, met = max(t, lane * (steps // _LANES)), False
        while t < steps and not met:
            row = leads_to[edges[t - 1]] if t else row
            taken = _search(guides[row + cells[t]], upper, draws[t])
            met = t < guessed and taken == edges[t]
            edges[t] = taken
            t += not met
    for past in range(max(steps - SYMBOLS, 0), steps):
        remember(memory, False, successor[edges[past]])
    return edges


@jit
def _positions(
    draws: np.ndarray, edges: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Where in its edge each draw fell, which is uniform again."""
    density, positions = 1 / np.maximum(upper - lower, 1e-300), np.empty(draws.size, np.float32)
    for t in range(draws.size):
        edge = edges[t]
        positions[t] = (draws[t] - lower[edge]) * density[edge]
    return positions


@jit
def _place(
    edges: np.ndarray,
    positions: np.ndarray,
    successor: np.ndarray,
    quantiles: np.ndarray,
    calms: np.ndarray,
    out: np.ndarray,
) -> None:
    """Turn each position within a class into a value."""
    states, knots = quantiles.shape
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    last = np.float32(knots - 2)
    classes = np.empty(successor.size, np.uint32)
    for i in range(successor.size):
        classes[i] = min(max(successor[i], 0), states - 1)
    calm = np.zeros(edges.size, np.float32)
    for t in range(edges.size if calms.any() else 0):
        calm[t] = calms[classes[edges[t]]]
    lows = np.empty(edges.size, np.uint32)
    for t in range(edges.size):  # on its own, this loop vectorises
        position = (positions[t] - calm[t]) / max(one - calm[t], np.float32(1e-9))
        # The knots crowd toward both ends of a class, where a tail may lie.
        root = np.sqrt(max(min(position, one - position), zero) * half)
        place = (root if position < half else one - root) * np.float32(knots - 1)
        inside = place if place > zero else zero
        low = np.int32(inside if inside < last else last)
        lows[t], positions[t] = low if positions[t] > calm[t] else knots, place - np.float32(low)
    # Each class ends in two zeros, between which its calms lie.
    padded = np.zeros((states, knots + 2), np.float32)
    for state in range(states):
        for knot in range(knots):
            padded[state, knot] = quantiles[state, knot]
    table, starts = padded.ravel(), classes * np.uint32(knots + 2)
    for t in range(edges.size):
        knot = np.uint64(starts[edges[t]]) + lows[t]
        out[t] = table[knot] + positions[t] * (table[knot + np.uint64(1)] - table[knot])


@jit
def _walk(
    uniform: np.ndarray,
    months: np.ndarray,
    context: np.ndarray,
    successor: np.ndarray,
    count: np.ndarray,
    quantiles: np.ndarray,
    calms: np.ndarray,
    past: np.ndarray,
    semi: bool,
    depth: int,
    out: np.ndarray,
    end: np.ndarray,
) -> None:
    memory, index = past.copy(), index_edges(context, count)
    # A gufunc's arguments may have any strides, and loops over such arrays do not vectorise.
    uniform, successor = np.ascontiguousarray(uniform), np.ascontiguousarray(successor)
    quantiles, calms = np.ascontiguousarray(quantiles), np.ascontiguousarray(calms)
    draws, upper = np.empty(uniform.size), index[2]
    for t in range(draws.size):
        draw = uniform[t] if uniform[t] > 0 else 0.0
        draws[t] = draw if draw < 1 else 1.0
    lower = np.zeros(upper.size)
    for i in range(1, upper.size):
        lower[i] = upper[i - 1] if upper[i - 1] < 1 else 0.0
    if depth == 1 and not semi and months[0] == ANY_MONTH and RESTART not in successor:
        edges = _first_order_edges(draws, index, successor, memory)
    else:
        edges = _choose_edges(draws, months, index, lower, successor, memory, semi, depth)
    _place(edges, _positions(draws, edges, lower, upper), successor, quantiles, calms, out)
    for i in range(SYMBOLS):
        end[i] = memory[i]


@gufunc(
    "void(f8[:], i8[:], i8[:], i1[:], i4[:], f4[:, :], f4[:], i8[:], b1, i8, f4[:], i8[:])",
    "(t),(t),(e),(e),(e),(s,k),(s),(m),(),()->(t),(m)",
)
def walk(
    uniform: np.ndarray,
    months: np.ndarray,
    context: np.ndarray,
    successor: np.ndarray,
    count: np.ndarray,
    quantiles: np.ndarray,
    calms: np.ndarray,
    past: np.ndarray,
    semi: bool,
    depth: int,
    out: np.ndarray,
    memory: np.ndarray,
) -> None:
    """Simulate values on from the memory `past`. Gives the values and the memory at the end.

    One number picks both the state and the value in it, so the value rises with the number, and
    sites that share their noise move together.
    """
    _walk(
        uniform, months, context, successor, count, quantiles, calms, past, semi, depth, out, memory
    )


def knot_probabilities(knots: int) -> np.ndarray:
    """The probabilities within a class at which `walk` expects its quantiles."""
    place = np.linspace(0, 1, knots)
    return np.where(place < 0.5, 2 * place**2, 1 - 2 * (1 - place) ** 2)

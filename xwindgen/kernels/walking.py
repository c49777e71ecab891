"""Simulate the chains of `kernels.chains`."""

from typing import NamedTuple, TypeAlias

import numpy as np

from xwindgen.kernels.abreast import LANES, walk_abreast
from xwindgen.kernels.chains import (
    ANY_MONTH,
    RESTART,
    SYMBOLS,
    edge_spans,
    first_edge,
    index_edges,
    remember,
)
from xwindgen.kernels.compilation import jit
from xwindgen.kernels.lookup import Room, fetch_lines, room_for

_MOST_CELLS = 128
_Index: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


class Chains(NamedTuple):
    """One chain in each row: its edges, and each class's quantiles and share of exact zeros."""

    context: np.ndarray
    successor: np.ndarray
    counts: np.ndarray
    quantiles: np.ndarray
    calms: np.ndarray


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
    successor: np.ndarray,
    memory: np.ndarray,
    semi: bool,
    depth: int,
) -> np.ndarray:
    """The edge taken at each step. After a restart, `draws` holds the draw among all states."""
    (table, first, upper), steps = index, draws.size
    (rows, guides, count), lower = _guides(upper, steps), edge_spans(upper)[0]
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


@jit
def _locate(
    draws: np.ndarray,
    edges: np.ndarray,
    spans: tuple[np.ndarray, np.ndarray],
    successor: np.ndarray,
    states: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Find the `states`, and the `positions` of the draws in their `edges`, which are uniform."""
    lower, density = spans
    for t in range(draws.size):
        edge = edges[t]
        states[t], positions[t] = successor[edge], (draws[t] - lower[edge]) * density[edge]


@jit
def _place(
    states: np.ndarray, quantiles: np.ndarray, calms: np.ndarray, values: np.ndarray, room: Room
) -> None:
    """Turn each position within a class into a value, in place."""
    (count, knots), (lines, found, lows, _) = quantiles.shape, room
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    last, top = np.float32(knots - 2), np.int32(count - 1)
    for t in range(states.size if calms.any() else 0):
        calm = calms[np.uint32(min(max(states[t], 0), top))]
        values[t] = (values[t] - calm) / max(one - calm, np.float32(1e-9))
    for t in range(states.size):  # on its own, this loop vectorises
        position = values[t]
        # The knots crowd toward both ends of a class, where a tail may lie.
        root = np.sqrt(max(min(position, one - position), zero) * half)
        place = (root if position < half else one - root) * np.float32(knots - 1)
        inside = place if place > zero else zero
        low = np.int32(inside if inside < last else last)
        start = np.int32(min(max(states[t], 0), top)) * np.int32(knots)
        lows[t] = start + low if position > zero else quantiles.size - 1
        values[t] = place - np.float32(low)
    lines[-2:] = 0  # the last knot starts no line, so its place serves the calms
    fetch_lines(quantiles.ravel(), states.size, room)
    for t in range(states.size):
        values[t] = found[2 * t] + values[t] * found[2 * t + 1]


@jit
def _walk(
    draws: np.ndarray,
    months: np.ndarray,
    chains: Chains,
    memory: np.ndarray,
    semi: bool,
    depth: int,
    out: np.ndarray,
) -> None:
    context, successor, count, quantiles, calms = chains
    flat, states = draws.reshape(-1), np.empty(draws.shape[1], np.int8)
    room = room_for(draws.shape[1], quantiles[:1].size)
    zero, one = flat.dtype.type(0), flat.dtype.type(1)
    for i in range(flat.size):
        draw = flat[i] if flat[i] > zero else zero
        flat[i] = draw if draw < one else one
    plain = depth == 1 and not semi and months[0] == ANY_MONTH
    for start in range(0, len(draws), LANES):
        some = slice(start, start + LANES)
        if plain and start + LANES <= len(draws) and RESTART not in successor[some].ravel():
            own = context[some], successor[some], count[some], memory[some]
            lanes, upper = walk_abreast(draws[some], *own)
            spans, successors = edge_spans(upper), successor[some].ravel()
            for row in range(start, start + LANES):
                _locate(draws[row], lanes[row - start], spans, successors, states, out[row])
                _place(states, quantiles[row], calms[row], out[row], room)
            continue
        for row in range(start, min(start + LANES, len(draws))):
            index = index_edges(context[row], count[row])
            chain = index, successor[row], memory[row], semi, depth
            edges = _choose_edges(draws[row], months, *chain)
            _locate(draws[row], edges, edge_spans(index[2]), successor[row], states, out[row])
            _place(states, quantiles[row], calms[row], out[row], room)


def walk(
    draws: np.ndarray,
    months: np.ndarray,
    chains: Chains,
    memory: np.ndarray,
    semi: bool,
    depth: int,
    out: np.ndarray,
) -> None:
    """Simulate float32 `out` (row, time), and move `memory` on. `draws` may be overwritten.

    One uniform draw picks both the state and the value in it, so the value rises with the draw,
    and sites that share their noise move together.
    """
    # A kernel is compiled anew for each layout, and for arrays that are read-only.
    given = zip((months, *chains), ("i8", "i8", "i1", "i4", "f4", "f4"), strict=True)
    months, *own = (np.require(array, kind, ["C", "W"]) for array, kind in given)
    draws = np.require(draws, requirements=["C", "W"])
    _walk(draws, months, Chains(*own), memory, semi, depth, out)


def knot_probabilities(knots: int) -> np.ndarray:
    """The probabilities within a class at which `walk` expects its quantiles."""
    place = np.linspace(0, 1, knots)
    return np.where(place < 0.5, 2 * place**2, 1 - 2 * (1 - place) ** 2)

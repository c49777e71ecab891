"""Walk several first-order chains at once, since each step of one must wait for the last."""

from typing import Any

import numpy as np
from numba.core.cgutils import ir
from numba.extending import intrinsic
from numba.types import uint64

from xwindgen.kernels.chains import ANY_MONTH, SYMBOLS, first_edge, index_edges, remember
from xwindgen.kernels.compilation import inlined, jit

LANES = 4
_WIDTH = 16


@intrinsic
def _count_below(typing: Any, bounds: Any, start: Any, draw: Any) -> Any:
    """How many `bounds` in a row from `start` lie below `draw`, up to `_WIDTH`, with no branch.

    They must be contiguous, and reach that far.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, bits = ir.VectorType(arguments[2].type, _WIDTH), ir.IntType(_WIDTH)
        data = context.make_array(bounds)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        draws = vector(None)
        for lane in range(_WIDTH):
            draws = builder.insert_element(draws, arguments[2], ir.IntType(32)(lane))
        reached = builder.fcmp_ordered(">=", builder.load(place, align=4), draws)
        count = builder.cttz(builder.bitcast(reached, bits), ir.IntType(1)(0))
        return builder.zext(count, ir.IntType(64))

    return uint64(bounds, uint64, bounds.dtype), generate


@inlined
def _taken(bounds: np.ndarray, edge: np.uint64, draw: float) -> np.uint64:
    """The first edge from this one whose bound reaches the `draw`."""
    below = _count_below(bounds, edge, draw)
    while below == _WIDTH:
        edge += below
        below = _count_below(bounds, edge, draw)
    return edge + below


@jit
def _rounded_down(upper: np.ndarray, like: np.ndarray) -> np.ndarray:
    """As the type of `like`, whose values then compare with them as with the originals."""
    rounded = upper.astype(like.dtype)
    for i in range(upper.size):
        if rounded[i] > upper[i]:
            rounded[i] = np.nextafter(rounded[i], like.dtype.type(0))
    return rounded


@jit
def _follow(
    draws: np.ndarray, bounds: np.ndarray, leads_to: np.ndarray, firsts: np.ndarray, out: np.ndarray
) -> None:
    """A loop of its own, with a name for each lane, so that all it needs stays in registers."""
    a, b, c, d = firsts[0], firsts[1], firsts[2], firsts[3]
    for t in range(draws.shape[1]):
        a, b = _taken(bounds, a, draws[0, t]), _taken(bounds, b, draws[1, t])
        c, d = _taken(bounds, c, draws[2, t]), _taken(bounds, d, draws[3, t])
        out[0, t], out[1, t], out[2, t], out[3, t] = a, b, c, d
        a, b, c, d = leads_to[a], leads_to[b], leads_to[c], leads_to[d]


@jit
def walk_abreast(
    draws: np.ndarray,
    context: np.ndarray,
    successor: np.ndarray,
    count: np.ndarray,
    memory: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Walk `LANES` chains on from their `memory`. They have no months and no restarts.

    Their edges are numbered as one list. Gives those (lane, time) that the `draws` take, which lie
    in [0, 1], and each edge's upper probability.
    """
    steps, size = draws.shape[1], context.shape[1]
    upper, after = np.ones(LANES * size + _WIDTH), np.full(SYMBOLS, -1)
    leads_to, firsts = np.empty(LANES * size, np.uint64), np.empty(LANES, np.uint64)
    for lane in range(LANES):
        table, first, own = index_edges(context[lane], count[lane])
        by_state, start = np.full(256, -1, np.int32), lane * size
        for edge in range(size):
            after[0] = state = successor[lane, edge]
            if by_state[state] < 0:
                by_state[state] = first_edge(table, first, after, False, 1, ANY_MONTH)
            leads_to[start + edge], upper[start + edge] = start + by_state[state], own[edge]
        firsts[lane] = start + first_edge(table, first, memory[lane], False, 1, ANY_MONTH)
    edges = np.empty(draws.shape, np.uint32)
    _follow(draws, _rounded_down(upper, draws), leads_to, firsts, edges)
    for lane in range(LANES):
        for t in range(max(steps - SYMBOLS, 0), steps):
            remember(memory[lane], False, successor.ravel()[edges[lane, t]])
    return edges, upper

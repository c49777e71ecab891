"""Walk several first-order chains at once, since each step of one must wait for the last."""

from typing import Any

import numpy as np
from numba.core.cgutils import ir
from numba.extending import intrinsic
from numba.types import int16, uint64

from xwindgen.kernels.chains import (
    ANY_MONTH,
    SYMBOLS,
    edge_spans,
    first_edge,
    index_edges,
    remember,
)
from xwindgen.kernels.compilation import jit

LANES = 4
_WIDTH = 16


@intrinsic
def _count_below(typing: Any, bounds: Any, start: Any, draw: Any) -> Any:
    """How many `bounds` in a row from `start` lie below `draw`, up to `_WIDTH`, with no branch.

    They must be contiguous int16, and reach that far.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, bits = ir.VectorType(ir.IntType(16), _WIDTH), ir.IntType(_WIDTH)
        data = context.make_array(bounds)(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        draws = vector(None)
        for lane in range(_WIDTH):
            draws = builder.insert_element(draws, arguments[2], ir.IntType(32)(lane))
        reached = builder.icmp_signed(">=", builder.load(place, align=2), draws)
        count = builder.cttz(builder.bitcast(reached, bits), ir.IntType(1)(0))
        return builder.zext(count, ir.IntType(64))

    return uint64(bounds, uint64, int16), generate


@jit
def _coarse(chances: np.ndarray) -> np.ndarray:
    flat, rounded = chances.ravel(), np.empty(chances.size, np.int16)
    for i in range(flat.size):
        rounded[i] = np.int32(flat[i] * (2**15 - 1))
    return rounded


@jit
def walk_abreast(
    draws: np.ndarray,
    context: np.ndarray,
    successor: np.ndarray,
    count: np.ndarray,
    memory: np.ndarray,
    states: np.ndarray,
    positions: np.ndarray,
) -> None:
    """Walk `LANES` chains on from their `memory`. They have no months and no restarts.

    Finds the `states`, and the `positions` in their edges of the `draws`, which lie in [0, 1].
    """
    # The edges of all the chains are numbered as one list.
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
    bounds, rough = _coarse(upper), _coarse(draws).reshape(draws.shape)
    (lower, density), successors = edge_spans(upper), successor.ravel()
    for t in range(steps):
        for lane in range(LANES):
            taken = firsts[lane] + _count_below(bounds, firsts[lane], rough[lane, t])
            draw = draws[lane, t]
            while upper[taken] < draw:  # seldom, as the coarse chances nearly always suffice
                taken += np.uint64(1)
            firsts[lane], states[lane, t] = leads_to[taken], successors[taken]
            positions[lane, t] = (draw - lower[taken]) * density[taken]
    for lane in range(LANES):
        for t in range(max(steps - SYMBOLS, 0), steps):
            remember(memory[lane], False, states[lane, t])

"""Count a record's transitions, and make sure that the resulting chain is never trapped."""

import numpy as np

from xwindgen.blocks import Arrays
from xwindgen.kernels.chains import ANY_MONTH, RESTART, contexts_seen, is_trapped


def count_edges(
    states: np.ndarray, steps: np.ndarray, months: np.ndarray, semi: bool, depth: int, least: int
) -> Arrays:
    """The edges of one site's chain, from its observed `states`.

    A context seen fewer than `least` times is left out, unless it is the state alone.
    """
    into, out_of = contexts_seen(states, steps, months, semi, depth)
    codes, counts = np.unique((into * 128 + states[:, None])[into > 0], return_counts=True)
    contexts, node = np.unique(codes // 128, return_inverse=True)
    keep = (np.bincount(node, counts) >= least) | (contexts % 8 <= 1)
    codes, counts = codes[keep[node]], counts[keep[node]]
    exits = _exits(contexts[keep], into, out_of, steps)
    if semi:  # a sojourn that outlasts the record's is left to the state alone
        first = -2 if months[0] != ANY_MONTH else depth - 1
        alone = _exits(contexts[keep], into[:, first:], out_of[:, first:], steps)
        exits = np.union1d(exits, alone)
    exits = exits * 128 + RESTART
    codes, counts = np.append(codes, exits), np.append(counts, np.ones(len(exits)))
    order = np.argsort(codes)
    return {
        "context": codes[order] // 128,
        "successor": (codes[order] % 128).astype(np.int8),
        "count": counts[order].astype(np.int32),
    }


def _exits(
    contexts: np.ndarray, into: np.ndarray, out_of: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """The contexts that need a way out.

    Wherever the chain is, it can follow the record on to the next gap or to the end. So it is
    trapped only if it is from one of those. Counting one restart there keeps the time spent in
    the trap as long as it was in the record.
    """
    nodes, following = _nodes(contexts, into), _deepest(_nodes(contexts, out_of))
    ends = np.append(np.diff(steps) > 1, True)
    used = _deepest(nodes)
    following[~ends] = used[1:][~ends[:-1]]  # the month may have changed
    pairs = np.unique((nodes * len(contexts) + following[:, None])[nodes >= 0])
    sources, targets = np.divmod(pairs, len(contexts))
    first = np.searchsorted(sources, np.arange(len(contexts) + 1))
    # Steps soon after a gap use shallow contexts that a running chain need never return to.
    mass = np.bincount(following[into[:, 0] > 0], minlength=len(contexts)).astype(float)
    mass /= max(mass.sum(), 1)
    free = contexts % 8 == 0
    trapped = []
    for node in np.unique(following[ends]).tolist():
        if is_trapped(node, first, targets, mass, free):
            trapped.append(node)
        free[node] = True
    return contexts[trapped]


def _nodes(contexts: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Each key's place among the stored contexts, or -1."""
    places = np.searchsorted(contexts, keys).clip(max=len(contexts) - 1)
    return np.where(contexts[places] == keys, places, -1)


def _deepest(nodes: np.ndarray) -> np.ndarray:
    return nodes[np.arange(len(nodes)), (nodes >= 0).argmax(1)]


def first_order(states: np.ndarray, steps: np.ndarray, count: int) -> np.ndarray:
    """The matrix of transition probabilities. A state that was never left has a row of NaN."""
    pairs = np.flatnonzero(np.diff(steps) == 1)
    codes = states[pairs].astype(int) * count + states[pairs + 1]
    moves = np.bincount(codes, minlength=count**2).reshape(count, count)
    totals = moves.sum(1, keepdims=True)
    return (moves / np.where(totals > 0, totals, np.nan)).astype(np.float32)

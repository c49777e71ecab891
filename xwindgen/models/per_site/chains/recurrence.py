"""Where a semi-Markov chain will be, given how long it has been where it is.

These are the transition probabilities with backward recurrence times of D'Amico, Petroni and
Prattico. The law of the chain's whole memory is carried forward, so they are exact.
"""

from collections import defaultdict

import numpy as np

from xwindgen.kernels.chains import RESTART, SYMBOLS, first_edge, index_edges, remember


def state_probabilities(
    context: np.ndarray,
    successor: np.ndarray,
    count: np.ndarray,
    *,
    memory: list[int],
    depth: int,
    month: int,
    steps: int,
    states: int,
) -> np.ndarray:
    """For one site's edges, the chance of each state from 0 to `steps` steps ahead."""
    out = np.zeros((steps + 1, states))
    if not context.any():
        return out + np.nan
    table, first, _ = index_edges(context, count)

    def moves(known: tuple[int, ...]) -> list[tuple[tuple[int, ...], float]]:
        start = first_edge(table, first, np.array(known), True, depth, month)
        edges = np.flatnonzero(context == context[start])
        found = []
        for state, chance in zip(successor[edges], count[edges] / count[edges].sum(), strict=True):
            if state == RESTART:
                found += [(after, chance * share) for after, share in moves((-1,) * SYMBOLS)]
                continue
            after = np.array(known)
            remember(after, True, int(state))
            after[depth:] = -1  # what the variant ignores need not be told apart
            found.append((tuple(after.tolist()), chance))
        return found

    law = {(*memory, *[-1] * (SYMBOLS - len(memory))): 1.0}
    cached: dict[tuple[int, ...], list[tuple[tuple[int, ...], float]]] = {}
    for row in out:
        following: defaultdict[tuple[int, ...], float] = defaultdict(float)
        for known, chance in law.items():
            row[known[0]] += chance
            if known not in cached:
                cached[known] = moves(known)
            for after, share in cached[known]:
                following[after] += chance * share
        law = following
    return out

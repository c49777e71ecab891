"""Where a semi-Markov chain will be, given how long it has been where it is.

These are the transition probabilities with backward recurrence times of D'Amico, Petroni and
Prattico. The law of the chain's whole memory is carried forward, so they are exact.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from xwindgen.kernels.chains import RESTART, SYMBOLS, first_edge, index_edges, remember
from xwindgen.kernels.predicting import sojourn_ends
from xwindgen.models.per_site.chains.one_step import as_chain


class Sojourn(NamedTuple):
    """How long the present state has lasted, and the state before. None stands for any.

    The chain's own memory will not do for these, as it is lost at a restart.
    """

    spent: int | None
    previous: int | None

    def after(self, state: int, following: int) -> "Sojourn":
        spent, previous = (
            ((self.spent or 0) + 1, self.previous) if following == state else (1, state)
        )
        return self.tracking(spent, previous)

    def tracking(self, spent: int, previous: int | None) -> "Sojourn":
        """These values, but None wherever this one has None."""
        return Sojourn(self.spent and spent, None if self.previous is None else previous)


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
    final: Sojourn,
) -> np.ndarray:
    """For one site's edges, the chance of each state from 0 to `steps` steps ahead.

    A state counts only if its sojourn is then as `final` says.
    """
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

    present = (*memory, *[-1] * (SYMBOLS - len(memory)))
    law = {(present, final.tracking(*present[1:3])): 1.0}
    cached: dict[tuple[int, ...], list[tuple[tuple[int, ...], float]]] = {}
    for row in out:
        following: defaultdict[tuple[tuple[int, ...], Sojourn], float] = defaultdict(float)
        for (known, sojourn), chance in law.items():
            row[known[0]] += chance * (sojourn == final)
            if known not in cached:
                cached[known] = moves(known)
            for after, share in cached[known]:
                following[after, sojourn.after(known[0], after[0])] += chance * share
        law = following
    return out


def sojourn_kernel(
    context: np.ndarray,
    successor: np.ndarray,
    count: np.ndarray,
    *,
    before: list[int],
    depth: int,
    month: int,
    steps: int,
    states: int,
) -> np.ndarray:
    """One site's kernel (state, next state, duration). A last duration takes all beyond `steps`."""
    out = np.zeros((states, steps + 1, states))
    if not context.any():
        return out.mT + np.nan
    sojourn_ends(
        as_chain(context, successor, count), np.array([*before, -1, -1]), depth, month, out
    )
    out[before[:1]] = np.nan  # no state follows itself
    return out.mT

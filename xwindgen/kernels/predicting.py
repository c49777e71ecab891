"""The chance of each hidden regime or class at a step, given the steps before."""

import numpy as np

from xwindgen.kernels.chains import RESTART, SYMBOLS, first_edge, index_edges, remember
from xwindgen.kernels.compilation import jit

_LONGEST_SOJOURN = 10**6


@jit
def regime_chances(
    log_density: np.ndarray,
    transition: np.ndarray,
    odds: np.ndarray,
    initial: np.ndarray,
    restart: np.ndarray,
) -> np.ndarray:
    """The forward filter's predictions. They, `log_density` and `odds` are (step, regime).

    The chance of a move is proportional to ``transition[i, j] * odds[t, j]``.
    """
    steps, regimes = log_density.shape
    chances, filtered = np.zeros((steps, regimes)), np.zeros(regimes)
    for t in range(steps):
        for i in range(regimes):
            total = 0.0
            for j in range(regimes):
                total += transition[i, j] * odds[t, j]
            for j in range(regimes):
                chances[t, j] += filtered[i] * transition[i, j] * odds[t, j] / total
        peak = -np.inf
        for j in range(regimes):
            chances[t, j] = initial[j] if restart[t] else chances[t, j]
            filtered[j] = np.log(chances[t, j]) + log_density[t, j]
            peak = max(peak, filtered[j])
        for j in range(regimes):
            filtered[j] = np.exp(filtered[j] - peak)
        filtered /= filtered.sum()
    return chances


Chain = tuple[np.ndarray, np.ndarray, np.ndarray]  # a site's context, successor and count


@jit
def _add_edges(chain: Chain, start: int, weight: float, out: np.ndarray) -> float:
    """Add `weight` times the chances of the context at edge `start`. Gives that of a restart."""
    context, successor, count = chain
    stop, total, restart = start, 0.0, 0.0
    while stop < len(context) and context[stop] == context[start]:
        total += count[stop]
        stop += 1
    for edge in range(start, stop):
        if successor[edge] == RESTART:
            restart += weight * count[edge] / total
        elif 0 <= successor[edge] < len(out):
            out[successor[edge]] += weight * count[edge] / total
    return restart


@jit
def class_chances(
    chain: Chain,
    classes: np.ndarray,
    steps: np.ndarray,
    months: np.ndarray,
    semi: bool,
    depth: int,
    out: np.ndarray,
) -> None:
    """Fill `out` (step, class) along `classes`. A gap is -1, and the step after it gets NaN."""
    table, first, _ = index_edges(chain[0], chain[2])
    memory = np.full(SYMBOLS, -1)
    afresh = first_edge(table, first, memory, semi, 1, 0)
    for t in range(len(classes)):
        if classes[t] < 0 or (t and steps[t] != steps[t - 1] + 1):
            memory[:] = -1
        out[t] = np.nan
        if memory[0] >= 0:
            out[t] = 0
            start = first_edge(table, first, memory, semi, depth, months[t])
            restart = _add_edges(chain, start, 1.0, out[t])
            _add_edges(chain, afresh, restart, out[t])
        if classes[t] >= 0:
            remember(memory, semi, classes[t])


@jit
def sojourn_ends(chain: Chain, before: np.ndarray, depth: int, month: int, out: np.ndarray) -> None:
    """Add to `out` (state, duration, next state) the chance of each end of a semi-Markov sojourn.

    The last duration takes all longer ones. `before` is the previous state and the time in it.
    """
    table, first, _ = index_edges(chain[0], chain[2])
    memory = np.full(SYMBOLS, -1)
    afresh = first_edge(table, first, memory, True, 1, 0)
    for state in range(len(out)):
        # A restart that lands in the same state prolongs the sojourn, and forgets how it began.
        staying = np.array([1.0, 0.0])
        for spent in range(1, _LONGEST_SOJOURN):
            ends = out[state, min(spent, out.shape[1]) - 1]
            for lost in (1, 0):
                memory[:] = -1
                memory[0] = state
                if not lost:
                    memory[1], memory[2], memory[3] = spent, before[0], before[1]
                start = first_edge(table, first, memory, True, depth, month)
                restart = _add_edges(chain, start, staying[lost], ends)
                staying[lost], ends[state] = ends[state], 0
                _add_edges(chain, afresh, restart, ends)
                staying[1], ends[state] = staying[1] + ends[state], 0
            if staying.sum() < 1e-12:
                break

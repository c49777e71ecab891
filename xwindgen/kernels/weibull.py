"""The chain of McNerney and Veers (1985): P(i -> j) is proportional to weight[j] * g(|i - j|).

Here ``g(d) = exp(-decay * profile[d])``, and the `profile` is 0, 1, 2... unless the user chose g.
"""

import numpy as np

from xwindgen.kernels.compilation import gufunc, jit


@jit
def _spread(values: np.ndarray, falloff: np.ndarray, geometric: bool) -> np.ndarray:
    """The sums over j of ``falloff[|i - j|] * values[j]``. A `geometric` one takes linear time."""
    out = values.copy()
    if not geometric:
        for d in range(1, values.size):
            for i in range(values.size - d):
                out[i] += falloff[d] * values[i + d]
                out[i + d] += falloff[d] * values[i]
        return out
    carried, ratio = 0.0, falloff[1]
    for i in range(1, values.size):
        out[i] += ratio * out[i - 1]
    for i in range(values.size - 2, -1, -1):
        carried = ratio * (carried + values[i + 1])
        out[i] += carried
    return out


@jit
def _solve(
    shares: np.ndarray,
    scores: np.ndarray,
    profile: np.ndarray,
    target: float,
    weights: np.ndarray,
    decay: np.ndarray,
    reached: np.ndarray,
) -> None:
    geometric, unit = True, 1.0
    for i in range(shares.size - 1, -1, -1):
        weights[i] = np.sqrt(shares[i])
        unit = profile[i] if 0 < profile[i] < np.inf else unit  # its first fall sets the scale
        geometric &= profile[i] == i
    low, high = 0.0, 1.0
    for _ in range(1 if target < 0 else 24):
        ratio = (low + high) / 2
        decay[0] = 1.0 if target < 0 else -np.log(ratio) / unit
        falloff = np.exp(-decay[0] * profile)
        # The chain is reversible, and its stationary law is weights * spread(weights).
        for _ in range(1000):
            spread, worst = _spread(weights, falloff, geometric), 0.0
            for i in range(shares.size):
                worst = max(worst, abs(weights[i] * spread[i] / shares[i] - 1))
                weights[i] = np.sqrt(weights[i] * shares[i] / spread[i])
            if worst < 1e-6:
                break
        weighted = weights * scores
        reached[0] = (weighted * _spread(weighted, falloff, geometric)).sum()
        if reached[0] > target:
            low = ratio
        else:
            high = ratio


@gufunc("void(f8[:], f8[:], f8[:], f8, f8[:], f8[:], f8[:])", "(s),(s),(s),()->(s),(),()")
def solve(
    shares: np.ndarray,
    scores: np.ndarray,
    profile: np.ndarray,
    target: float,
    weights: np.ndarray,
    decay: np.ndarray,
    reached: np.ndarray,
) -> None:
    """Find the weights and decay that give stationary `shares` and lag-1 correlation `target`.

    `scores` are the classes' means, standardised by the whole distribution. A `target` below 0
    stands for none, and gives a decay of 1. Also gives the correlation that was `reached`.
    """
    _solve(shares, scores, profile, target, weights, decay, reached)


@jit
def _walk(
    uniform: np.ndarray,
    weights: np.ndarray,
    decay: float,
    profile: np.ndarray,
    beyond: np.ndarray,
    start: int,
    out: np.ndarray,
    end: np.ndarray,
) -> None:
    states = weights.size
    below = np.zeros((states + 1, states + 1))  # the last row is the stationary law
    for i in range(states):
        for j in range(states):
            below[i, j + 1] = below[i, j] + weights[j] * np.exp(-decay * profile[abs(i - j)])
        below[states, i] = 1 - beyond[i]
    below[states, states] = 1
    state = start if 0 <= start < states else states
    for t in range(uniform.size):
        row = below[state]
        draw = uniform[t] * row[states]
        state = min(state, states - 1)
        while state > 0 and row[state] >= draw:
            state -= 1
        while state < states - 1 and row[state + 1] < draw:
            state += 1
        upper = beyond[state + 1] if state < states - 1 else 0.0
        rest = (row[state + 1] - draw) / (row[state + 1] - row[state])
        out[t] = upper + rest * (beyond[state] - upper)
    end[0] = state


@gufunc("void(f8[:], f8[:], f8, f8[:], f8[:], i8, f8[:], i8[:])", "(t),(s),(),(s),(s),()->(t),()")
def walk(
    uniform: np.ndarray,
    weights: np.ndarray,
    decay: float,
    profile: np.ndarray,
    beyond: np.ndarray,
    start: int,
    out: np.ndarray,
    end: np.ndarray,
) -> None:
    """Simulate the chance of exceeding each value, on from state `start`, or -1 for none.

    `beyond` is that chance at each class's lower edge. Also gives the last state.
    """
    _walk(uniform, weights, decay, profile, beyond, start, out, end)

"""The chain of McNerney and Veers (1985): P(i -> j) is proportional to weight[j] / base^|i - j|."""

import numpy as np

from xwindgen.kernels.compilation import gufunc, jit


@jit
def _spread(values: np.ndarray, ratio: float) -> np.ndarray:
    """The sums over j of ``ratio^|i - j| values[j]``, in linear time."""
    out = values.copy()
    carried = 0.0
    for i in range(1, values.size):
        out[i] += ratio * out[i - 1]
    for i in range(values.size - 2, -1, -1):
        carried = ratio * (carried + values[i + 1])
        out[i] += carried
    return out


@jit
def _solve(
    shares: np.ndarray, scores: np.ndarray, target: float, weights: np.ndarray, decay: np.ndarray
) -> None:
    for i in range(shares.size):
        weights[i] = np.sqrt(shares[i])
    low, high, ratio = 0.0, 1.0, 0.5
    for _ in range(24):
        ratio = (low + high) / 2
        # The chain is reversible, and its stationary law is weights * spread(weights).
        for _ in range(1000):
            spread, worst = _spread(weights, ratio), 0.0
            for i in range(shares.size):
                worst = max(worst, abs(weights[i] * spread[i] / shares[i] - 1))
                weights[i] = np.sqrt(weights[i] * shares[i] / spread[i])
            if worst < 1e-6:
                break
        weighted = weights * scores
        if (weighted * _spread(weighted, ratio)).sum() > target:
            low = ratio
        else:
            high = ratio
    decay[0] = -np.log(ratio)


@gufunc("void(f8[:], f8[:], f8, f8[:], f8[:])", "(s),(s),()->(s),()")
def solve(
    shares: np.ndarray, scores: np.ndarray, target: float, weights: np.ndarray, decay: np.ndarray
) -> None:
    """Find the weights and log base that give stationary `shares` and lag-1 correlation `target`.

    `scores` are the classes' means, standardised by the whole distribution.
    """
    _solve(shares, scores, target, weights, decay)


@jit
def _walk(
    uniform: np.ndarray,
    weights: np.ndarray,
    decay: float,
    beyond: np.ndarray,
    start: int,
    out: np.ndarray,
    end: np.ndarray,
) -> None:
    states = weights.size
    below = np.zeros((states + 1, states + 1))  # the last row is the stationary law
    for i in range(states):
        for j in range(states):
            below[i, j + 1] = below[i, j] + weights[j] * np.exp(-decay * abs(i - j))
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


@gufunc("void(f8[:], f8[:], f8, f8[:], i8, f8[:], i8[:])", "(t),(s),(),(s),()->(t),()")
def walk(
    uniform: np.ndarray,
    weights: np.ndarray,
    decay: float,
    beyond: np.ndarray,
    start: int,
    out: np.ndarray,
    end: np.ndarray,
) -> None:
    """Simulate the chance of exceeding each value, on from state `start`, or -1 for none.

    `beyond` is that chance at each class's lower edge. Also gives the last state.
    """
    _walk(uniform, weights, decay, beyond, start, out, end)

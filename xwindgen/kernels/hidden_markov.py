"""The forward-backward recursion, shared by every hidden Markov model."""

import math

import numpy as np

from xwindgen.kernels.compilation import inlined, jit

_SMALL = 1e-50
_LOG_2, _LOWEST = math.log(2), -700.0
_TAYLOR = np.array([1 / math.factorial(n) for n in range(12, -1, -1)])


@jit
def forward_backward(
    log_density: np.ndarray, transition: np.ndarray, initial: np.ndarray, restart: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Smooth a hidden chain.

    Parameters
    ----------
    log_density : (step, regime)
        Log-likelihood of each observation in each regime.
    transition : (regime, regime)
        Chance of moving from the row's regime to the column's. All are positive.
    initial : (regime,)
        The law of the regime wherever the chain starts. All are positive.
    restart : (step,) bool
        True where a step does not follow the one before, as at step 0.

    Returns
    -------
    log_likelihood : float
    posterior : (step, regime)
    moves : (regime, regime)
        Expected count of each transition.
    """
    # With the count of regimes a constant, the compiler unrolls the loops over them.
    regimes = log_density.shape[1]
    if regimes == 2:
        return _smooth(log_density, transition, initial, restart, 2)
    if regimes == 3:
        return _smooth(log_density, transition, initial, restart, 3)
    return _smooth(log_density, transition, initial, restart, regimes)


@jit
def exponentiate(x: np.ndarray) -> None:
    """``exp`` in place, of values up to 0. Unlike the library's, it vectorises."""
    for i in range(x.size):
        value = x[i] if x[i] > _LOWEST else _LOWEST
        octaves = np.floor(value / _LOG_2 + 0.5)
        rest, total = value - octaves * _LOG_2, 0.0
        for n in range(len(_TAYLOR)):
            total = total * rest + _TAYLOR[n]
        power = np.int64((np.int64(octaves) + 1023) << 52).view(np.float64)
        x[i] = total * power if x[i] > _LOWEST else 0.0 if x[i] <= _LOWEST else np.nan


@inlined
def _smooth(
    log_density: np.ndarray,
    transition: np.ndarray,
    initial: np.ndarray,
    restart: np.ndarray,
    regimes: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    steps, transition = len(log_density), transition.copy()
    density = np.empty((steps, regimes))
    posterior = np.empty((steps, regimes))
    log_likelihood = 0.0
    for t in range(steps):
        peak = log_density[t, 0]
        for j in range(1, regimes):
            peak = max(peak, log_density[t, j])
        for j in range(regimes):
            density[t, j] = 0.0 if log_density[t, j] == peak else log_density[t, j] - peak
        log_likelihood += peak
    exponentiate(density.ravel())

    for t in range(steps):
        total = 0.0
        for j in range(regimes):
            prior = initial[j]
            if not restart[t]:
                prior = 0.0
                for i in range(regimes):
                    prior += posterior[t - 1, i] * transition[i, j]
            posterior[t, j] = prior * density[t, j]
            total += posterior[t, j]
        # Rescaling costs more than the rest of the step, so it waits until underflow draws near.
        if total < _SMALL or t == steps - 1 or restart[t + 1]:
            log_likelihood += np.log(total)
            for j in range(regimes):
                posterior[t, j] /= total
                density[t, j] /= total

    moves = np.zeros((regimes, regimes))
    future = np.ones(regimes)
    evidence = np.empty(regimes)
    for t in range(steps - 1, 0, -1):
        for j in range(regimes):
            evidence[j] = density[t, j] * future[j]
        for i in range(regimes):
            future[i] = 1.0
            if not restart[t]:
                filtered, total = posterior[t - 1, i], 0.0
                for j in range(regimes):
                    onward = transition[i, j] * evidence[j]
                    total += onward
                    moves[i, j] += filtered * onward
                future[i], posterior[t - 1, i] = total, filtered * total
    return log_likelihood, posterior, moves

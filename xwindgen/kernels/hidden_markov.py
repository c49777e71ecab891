"""The forward-backward recursion, shared by every hidden Markov model."""

import numpy as np

from xwindgen.kernels.compilation import jit

_SMALL = 1e-50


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
    steps, regimes = log_density.shape
    density = np.empty((steps, regimes))
    posterior = np.empty((steps, regimes))
    log_likelihood = 0.0
    for t in range(steps):
        peak = log_density[t, 0]
        for j in range(1, regimes):
            peak = max(peak, log_density[t, j])
        for j in range(regimes):
            density[t, j] = 1.0 if log_density[t, j] == peak else np.exp(log_density[t, j] - peak)
        log_likelihood += peak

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

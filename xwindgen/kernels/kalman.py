"""The Kalman filter and smoother, one scalar observation at a time (Durbin and Koopman, 2012).

Observations come whitened, ``values[t, k] = rows[pattern[t], k] @ state[t] + N(0, 1)``, so nothing
is inverted. A row of zeros with a value of zero is a missing observation.
"""

import numpy as np

from xwindgen.kernels.compilation import jit

STATE = 3  # fixed, so that the loops unroll


@jit
def _apply(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for i in range(STATE):
        out[i] = matrix[i, 0] * vector[0] + matrix[i, 1] * vector[1] + matrix[i, 2] * vector[2]


@jit
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@jit
def _sandwich(outer: np.ndarray, inner: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """``out = outer @ inner @ outer.T``, where `inner` is symmetric and may be `out`."""
    for i in range(STATE):
        _apply(inner, outer[i], work[i])
    for i in range(STATE):
        for j in range(i + 1):
            out[i, j] = out[j, i] = _dot(work[i], outer[j])


@jit
def kalman_filter(
    values: np.ndarray,
    rows: np.ndarray,
    pattern: np.ndarray,
    restart: np.ndarray,
    dynamics: np.ndarray,
    stationary: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Filter a zero-mean state with the transition matrix `dynamics` and covariance `stationary`.

    Returns
    -------
    means, covariances : (step, state), (step, state, state)
        Of each state, given the steps before it.
    errors, variances, gains : (step, row), (step, row), (step, row, state)
        Of each observation's prediction.
    """
    steps, count = values.shape
    means, covariances = np.empty((steps, STATE)), np.empty((steps, STATE, STATE))
    errors, variances = np.empty((steps, count)), np.empty((steps, count))
    gains = np.empty((steps, count, STATE))
    # `known` is the stationary covariance less the present one: it needs no innovation term.
    mean, known, work = np.zeros(STATE), np.zeros((STATE, STATE)), np.empty((STATE, STATE))
    for t in range(steps):
        if restart[t]:
            mean.fill(0.0)
            known.fill(0.0)
        _apply(dynamics, mean, means[t])
        _sandwich(dynamics, known, work, known)
        for i in range(STATE):
            mean[i] = means[t, i]
            for j in range(STATE):
                covariances[t, i, j] = stationary[i, j] - known[i, j]
        for k in range(count):
            row, gain = rows[pattern[t], k], gains[t, k]
            for i in range(STATE):
                gain[i] = _dot(stationary[i], row) - _dot(known[i], row)
            errors[t, k], variances[t, k] = values[t, k] - _dot(row, mean), 1 + _dot(row, gain)
            for i in range(STATE):
                gain[i] /= variances[t, k]
            for i in range(STATE):
                mean[i] += gain[i] * errors[t, k]
                for j in range(STATE):
                    known[i, j] += gain[i] * gain[j] * variances[t, k]
    return means, covariances, errors, variances, gains


@jit
def kalman_smoother(
    rows: np.ndarray,
    pattern: np.ndarray,
    restart: np.ndarray,
    backward: np.ndarray,
    filtered: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's mean and covariance given all steps. `backward` is the transposed dynamics."""
    means, covariances, errors, variances, gains = filtered
    smoothed, spreads = np.empty_like(means), np.empty_like(covariances)
    score, information = np.zeros(STATE), np.zeros((STATE, STATE))
    pushed, work = np.empty(STATE), np.empty((STATE, STATE))
    for t in range(len(means) - 1, -1, -1):
        for k in range(errors.shape[1] - 1, -1, -1):
            row, gain = rows[pattern[t], k], gains[t, k]
            _apply(information, gain, pushed)
            surprise = errors[t, k] / variances[t, k] - _dot(gain, score)
            weight = 1 / variances[t, k] + _dot(gain, pushed)
            for i in range(STATE):
                score[i] += row[i] * surprise
                for j in range(STATE):
                    cross = row[i] * pushed[j] + pushed[i] * row[j]
                    information[i, j] += weight * row[i] * row[j] - cross
        _sandwich(covariances[t], information, work, spreads[t])
        _apply(backward, score, pushed)
        for i in range(STATE):
            smoothed[t, i] = means[t, i] + _dot(covariances[t, i], score)
            for j in range(STATE):
                spreads[t, i, j] = covariances[t, i, j] - spreads[t, i, j]
        for i in range(STATE):
            score[i] = 0.0 if restart[t] else pushed[i]
        _sandwich(backward, information, work, information)
        if restart[t]:
            information.fill(0.0)
    return smoothed, spreads

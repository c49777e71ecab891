"""The Kalman filter and smoother, one scalar observation at a time (Durbin and Koopman, 2012).

Observations come whitened, ``values[t, k] = rows[pattern[t], k] @ state[t] + N(0, 1)``, so nothing
is inverted. A row of zeros with a value of zero is a missing observation.
"""

import numpy as np

from xwindgen.kernels.compilation import jit

# Has an item for each part of the state. A tuple's length is known to the compiler, which unrolls.
Lags = tuple[int, ...]


@jit
def _dot(lags: Lags, a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(lags)):
        total += a[i] * b[i]
    return total


@jit
def _apply(lags: Lags, matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(lags)):
        out[i] = 0.0
        for j in range(len(lags)):
            out[i] += matrix[i, j] * vector[j]


@jit
def _sandwich(
    lags: Lags, outer: np.ndarray, inner: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """``out = outer @ inner @ outer.T``, where `inner` is symmetric and may be `out`."""
    size = len(lags)
    for i in range(size):
        _apply(lags, inner, outer[i], work[i])
    for i in range(size):
        for j in range(i + 1):
            out[i, j] = out[j, i] = _dot(lags, work[i], outer[j])


@jit
def kalman_filter(
    lags: Lags,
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
    (steps, count), size = values.shape, len(lags)
    means, covariances = np.empty((steps, size)), np.empty((steps, size, size))
    errors, variances = np.empty((steps, count)), np.empty((steps, count))
    gains = np.empty((steps, count, size))
    # `known` is the stationary covariance less the present one: it needs no innovation term.
    mean, known, work = np.zeros(size), np.zeros((size, size)), np.empty((size, size))
    for t in range(steps):
        if restart[t]:
            mean.fill(0.0)
            known.fill(0.0)
        _apply(lags, dynamics, mean, means[t])
        _sandwich(lags, dynamics, known, work, known)
        for i in range(size):
            mean[i] = means[t, i]
            for j in range(size):
                covariances[t, i, j] = stationary[i, j] - known[i, j]
        for k in range(count):
            row, gain = rows[pattern[t], k], gains[t, k]
            for i in range(size):
                gain[i] = _dot(lags, stationary[i], row) - _dot(lags, known[i], row)
            errors[t, k], variances[t, k] = (
                values[t, k] - _dot(lags, row, mean),
                1 + _dot(lags, row, gain),
            )
            for i in range(size):
                gain[i] /= variances[t, k]
            for i in range(size):
                mean[i] += gain[i] * errors[t, k]
                for j in range(size):
                    known[i, j] += gain[i] * gain[j] * variances[t, k]
    return means, covariances, errors, variances, gains


@jit
def kalman_smoother(
    lags: Lags,
    rows: np.ndarray,
    pattern: np.ndarray,
    restart: np.ndarray,
    backward: np.ndarray,
    filtered: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's mean and covariance given all steps. `backward` is the transposed dynamics."""
    means, covariances, errors, variances, gains = filtered
    size = len(lags)
    smoothed, spreads = np.empty_like(means), np.empty_like(covariances)
    score, information = np.zeros(size), np.zeros((size, size))
    pushed, work = np.empty(size), np.empty((size, size))
    for t in range(len(means) - 1, -1, -1):
        for k in range(errors.shape[1] - 1, -1, -1):
            row, gain = rows[pattern[t], k], gains[t, k]
            _apply(lags, information, gain, pushed)
            surprise = errors[t, k] / variances[t, k] - _dot(lags, gain, score)
            weight = 1 / variances[t, k] + _dot(lags, gain, pushed)
            for i in range(size):
                score[i] += row[i] * surprise
                for j in range(size):
                    cross = row[i] * pushed[j] + pushed[i] * row[j]
                    information[i, j] += weight * row[i] * row[j] - cross
        _sandwich(lags, covariances[t], information, work, spreads[t])
        _apply(lags, backward, score, pushed)
        for i in range(size):
            smoothed[t, i] = means[t, i] + _dot(lags, covariances[t, i], score)
            for j in range(size):
                spreads[t, i, j] = covariances[t, i, j] - spreads[t, i, j]
        for i in range(size):
            score[i] = 0.0 if restart[t] else pushed[i]
        _sandwich(lags, backward, information, work, information)
        if restart[t]:
            information.fill(0.0)
    return smoothed, spreads

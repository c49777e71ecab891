"""The emission part of a cell's switching autoregression, on one series or two.

Its regressors are laid out as ``[1, lag 1, ..., lag p]``, each lag a vector over the series.
"""

from typing import NamedTuple

import numpy as np

from xwindgen.kernels.algebra import cholesky, solve
from xwindgen.kernels.compilation import helper, jit
from xwindgen.kernels.site_transitions import next_regime

_LOG_TAU = np.log(2 * np.pi)
_LEAST_WEIGHT = 1e-6  # a regime with less, in steps, keeps its parameters


class CellRegression(NamedTuple):
    """Gaussian regressions, one per regime.

    Attributes
    ----------
    columns : (regressor + series, step)
    coefficients : (regime, regressor, series)
    covariances : (regime, series, series)
    floor
        The least variance in any direction. Without it a regime could collapse onto calms.
    """

    columns: np.ndarray
    coefficients: np.ndarray
    covariances: np.ndarray
    floor: float

    @jit
    def add_log_terms(self, terms: np.ndarray) -> None:
        regimes, size, series = self.coefficients.shape
        steps = len(terms)
        shocks = np.empty((series, steps))
        for regime in range(regimes):
            lower = cholesky(self.covariances[regime])
            for i in range(series):
                shock, scale = shocks[i], 1 / lower[i, i]
                for t in range(steps):
                    shock[t] = scale * self.columns[size + i, t]
                for r in range(size):
                    _subtract(shock, scale * self.coefficients[regime, r, i], self.columns[r])
                for j in range(i):
                    _subtract(shock, scale * lower[i, j], shocks[j])
                level = np.log(scale) - _LOG_TAU / 2
                for t in range(steps):
                    terms[t, regime] += level - 0.5 * shock[t] * shock[t]

    @jit
    def log_prior(self) -> float:
        return 0.0

    @jit
    def update(self, posterior: np.ndarray, moves: np.ndarray) -> None:
        regimes, size, series = self.coefficients.shape
        fitted = np.empty(size)
        for regime in range(regimes):
            moments = _moments(self.columns, posterior, regime)
            if not moments[0, 0] > _LEAST_WEIGHT:
                continue
            lower = cholesky(moments)
            for i in range(series):
                for r in range(size):
                    fitted[r] = moments[size + i, r]
                solve(lower, fitted)
                for r in range(size):
                    self.coefficients[regime, r, i] = fitted[r]
                # The factor's last block is that of the residuals' scatter.
                for j in range(series):
                    scatter = 0.0
                    for k in range(size, size + series):
                        scatter += lower[size + i, k] * lower[size + j, k]
                    self.covariances[regime, i, j] = scatter / moments[0, 0]
            _raise_to_floor(self.covariances[regime], self.floor)


@helper
def _subtract(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for t in range(len(target)):
        target[t] -= factor * source[t]


@helper
def _moments(columns: np.ndarray, posterior: np.ndarray, regime: int) -> np.ndarray:
    """The lower triangle of the columns' inner products, weighted by a regime's probability."""
    size, steps = columns.shape
    moments = np.zeros((size, size))
    weights, weighted = np.empty(steps), np.empty(steps)
    for t in range(steps):
        # Subnormal weights would slow every product down.
        weights[t] = posterior[t, regime] + 1e-100
    for a in range(size):
        for t in range(steps):
            weighted[t] = weights[t] * columns[a, t]
        for b in range(a + 1):
            moments[a, b] = np.dot(weighted, columns[b])
    return moments


@helper
def _raise_to_floor(covariance: np.ndarray, floor: float) -> None:
    """Raise the eigenvalues to `floor`, which is the exact M-step under that constraint."""
    last = len(covariance) - 1
    middle = (covariance[0, 0] + covariance[last, last]) / 2
    half = np.sqrt((covariance[0, 0] - middle) ** 2 + last * covariance[0, last] ** 2)
    if middle - half >= floor:
        return
    high = max(middle + half, floor)
    stretch = (high - floor) / (2 * half) if half > 0 else 0.0
    for i in range(last + 1):
        for j in range(last + 1):
            covariance[i, j] = stretch * (covariance[i, j] - middle * (i == j))
        covariance[i, i] += (high + floor) / 2


@jit
def lagged_columns(values: np.ndarray, times: np.ndarray, order: int) -> np.ndarray:
    """The regressors and then the values (series, time), at `times` that have all their lags."""
    series = len(values)
    columns = np.ones((1 + (order + 1) * series, len(times)))
    for lag in range(order + 1):
        for i in range(series):
            row = 1 + (lag - 1 if lag else order) * series + i
            for n in range(len(times)):
                columns[row, n] = values[i, times[n] - lag]
    return columns


@jit
def walk(
    transition: np.ndarray,
    tilt: np.ndarray,
    coefficients: np.ndarray,
    covariances: np.ndarray,
    bounds: np.ndarray,
    directions: np.ndarray,
    uniform: np.ndarray,
    normal: np.ndarray,
    past: np.ndarray,
    regimes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Simulate each row on from `past` and `regimes`, which are updated in place.

    Parameters
    ----------
    transition, tilt, coefficients, covariances
        The parts' parameters, after a leading axis of rows.
    bounds : (row, 2)
        No value passes them, so the recursion cannot run away.
    directions : (row, step), complex
        What steers a single series into each step. Two series are steered by their own direction.
    uniform : (row, step)
    normal : (row, series, step)
    past : (row, lag, series)
        At least one lag, the latest first.
    regimes : (row,)

    Returns
    -------
    values : (row, series, step)
    path : (row, step)
    """
    rows, series, steps = normal.shape
    size = coefficients.shape[2]
    values, path = np.empty(normal.shape), np.empty((rows, steps), np.int8)
    for row in range(rows):
        factors = [cholesky(covariance) for covariance in covariances[row]]
        lags, regime = past[row].ravel(), regimes[row]
        for t in range(steps):
            if series == 1:
                x, y = directions[row, t].imag, directions[row, t].real
            else:
                speed = np.sqrt(lags[0] ** 2 + lags[1] ** 2) + 1e-100
                x, y = lags[0] / speed, lags[1] / speed
            regime = next_regime(transition[row, regime], tilt[row], x, y, uniform[row, t])
            factor = factors[regime]
            for i in range(series):
                value = coefficients[row, regime, 0, i]
                for r in range(1, size):
                    value += coefficients[row, regime, r, i] * lags[r - 1]
                for j in range(i + 1):
                    value += factor[i, j] * normal[row, j, t]
                values[row, i, t] = min(max(value, bounds[row, 0]), bounds[row, 1])
            for r in range(len(lags) - 1, -1, -1):
                lags[r] = lags[r - series] if r >= series else values[row, r, t]
            path[row, t] = regime
        regimes[row] = regime
    return values, path

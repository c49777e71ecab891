"""Gaussian vector regressions, one per regime."""

import numpy as np
from scipy import linalg

_JITTER = 1e-8
_PRIOR_STEPS_PER_REGRESSOR = 0.5
_PIECE = 1024  # steps at a time, which stay in the cache


class Gaussians:
    """``values[t] ~ N(design[t] @ coefficients[regime], covariances[regime])``."""

    def __init__(
        self,
        values: np.ndarray,
        design: np.ndarray,
        coefficients: np.ndarray,
        covariances: np.ndarray,
    ) -> None:
        self._data = np.hstack([design, values])
        self.coefficients, self.covariances = coefficients, covariances

    def surprise(self, regime: int) -> np.ndarray:
        """The squared Mahalanobis length of each step's innovation."""
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariances[regime])).T
        shocks = self._data @ np.vstack([-self.coefficients[regime] @ whiten, whiten])
        return np.einsum("ts,ts->t", shocks, shocks)

    def add_log_terms(self, terms: np.ndarray) -> None:
        for regime, log_volume in enumerate(np.linalg.slogdet(2 * np.pi * self.covariances)[1]):
            terms[:, regime] -= (self.surprise(regime) + log_volume) / 2


class RegressionEmissions(Gaussians):
    """`Gaussians` that can be fitted.

    Each regime is drawn toward the regression that ignores regimes, which keeps a rare one sane
    and its covariance positive.

    Parameters
    ----------
    values : (step, series)
    design : (step, regressor)
    precision : (regressor, series)
        How strongly each coefficient is drawn to zero. Infinity holds it there.
    """

    def __init__(
        self, values: np.ndarray, design: np.ndarray, precision: np.ndarray, regimes: int
    ) -> None:
        super().__init__(values, design, np.empty(0), np.empty(0))
        self._penalised = precision.any()
        self._free = np.isfinite(precision)
        self._precision = precision[self._free] + _JITTER
        regressors, series = precision.shape
        self._prior_steps = series + 2

        moments = self._moments = self._data.T @ self._data
        identity = np.eye(series)
        self._pooled_covariance = identity
        for _ in range(2):
            inverse = np.diag(1 / self._pooled_covariance.diagonal())
            pooled = self._solve(moments, inverse, np.zeros(precision.shape), 0.0)
            self._pooled_covariance = _scatter(moments, pooled) / len(values) + _JITTER * identity
        self.pooled = pooled
        share = _PRIOR_STEPS_PER_REGRESSOR * regressors / len(values)
        self._prior_moments = share * moments[:regressors, :regressors]
        self.coefficients = np.repeat(pooled[None], regimes, 0)
        self.covariances = np.repeat(self._pooled_covariance[None], regimes, 0)

    @property
    def size(self) -> int:
        """The number of free parameters."""
        regimes, series, _ = self.covariances.shape
        return regimes * (int(self._free.sum()) + series * (series + 1) // 2)

    def log_prior(self) -> float:
        total = 0.0
        for coefficients, covariance in zip(self.coefficients, self.covariances, strict=True):
            total += self._precision @ coefficients[self._free] ** 2
            total += self._prior_steps * np.linalg.slogdet(covariance)[1]
            total += np.linalg.solve(covariance, self._prior_scatter(coefficients)).trace()
        return -total / 2

    def update(self, posterior: np.ndarray, moves: np.ndarray) -> None:
        totals = posterior.sum(0)
        for regime, moments in enumerate(self._moments_by_regime(posterior, int(totals.argmax()))):
            inverse = np.linalg.inv(self.covariances[regime])
            coefficients = self._solve(moments, inverse, self.pooled, self._prior_moments)
            scatter = _scatter(moments, coefficients) + self._prior_scatter(coefficients)
            self.coefficients[regime] = coefficients
            self.covariances[regime] = scatter / (totals[regime] + self._prior_steps)

    def _moments_by_regime(self, posterior: np.ndarray, commonest: int) -> np.ndarray:
        """The commonest regime has what the others leave, as the chances of a step add up to 1."""
        moments = np.zeros((posterior.shape[1], *self._moments.shape))
        for regime in set(range(len(moments))) - {commonest}:
            for start in range(0, len(posterior), _PIECE):
                piece = slice(start, start + _PIECE)
                weighted = self._data[piece] * np.sqrt(posterior[piece, regime, None])
                moments[regime] += weighted.T @ weighted
        moments[commonest] = self._moments - moments.sum(0)
        return moments

    def _prior_scatter(self, coefficients: np.ndarray) -> np.ndarray:
        departure = coefficients - self.pooled
        drift = departure.T @ self._prior_moments @ departure
        return self._prior_steps * self._pooled_covariance + drift

    def _solve(
        self,
        moments: np.ndarray,
        inverse_covariance: np.ndarray,
        prior_mean: np.ndarray,
        prior_moments: np.ndarray | float,
    ) -> np.ndarray:
        """Generalised least squares for the free coefficients, which couples the equations."""
        size = len(self._free)
        gram = moments[:size, :size] + prior_moments
        cross = moments[:size, size:] + np.dot(prior_moments, prior_mean)
        if not self._penalised:  # the equations share their regressors, and come apart
            return linalg.cho_solve(linalg.cho_factor(gram + _JITTER * np.eye(size)), cross)
        rows, columns = np.nonzero(self._free)
        normal = gram.take(rows, 1).take(rows, 0)
        normal *= inverse_covariance.take(columns, 1).take(columns, 0)
        normal.flat[:: len(rows) + 1] += self._precision
        # It is symmetric, and LAPACK takes its transpose without a copy.
        factor = linalg.cho_factor(normal.T, lower=True, overwrite_a=True)
        coefficients, wanted = np.zeros(self._free.shape), (cross @ inverse_covariance)[self._free]
        coefficients[self._free] = linalg.cho_solve(factor, wanted, check_finite=False)
        return coefficients


def _scatter(moments: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The summed outer products of the residuals, from those of [design, values]."""
    to_residual = np.vstack([-coefficients, np.eye(coefficients.shape[1])])
    return to_residual.T @ moments @ to_residual

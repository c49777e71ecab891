"""The model's equations, and the Kalman filter on a record with missing values.

The regional wind X is an autoregression of unit variance, the state is ``(X[t+1], X[t], X[t-1])``,
and the sites see ``loadings @ state`` plus noise that is independent in time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from xwindgen.kernels.kalman import STATE, kalman_filter, kalman_smoother
from xwindgen.models.parts.var import restarts


class Latent(NamedTuple):
    """The partial autocorrelations at lags 1 and 2. Any two within (-1, 1) are stationary."""

    rho: float
    partial: float

    @property
    def coefficients(self) -> np.ndarray:
        return np.array([self.rho * (1 - self.partial), self.partial])

    @property
    def innovation_variance(self) -> float:
        return (1 - self.rho**2) * (1 - self.partial**2)

    @property
    def dynamics(self) -> np.ndarray:
        matrix = np.eye(STATE, k=-1)
        matrix[0, :2] = self.coefficients
        return matrix

    @property
    def stationary(self) -> np.ndarray:
        return linalg.toeplitz([1, self.rho, self.coefficients @ [self.rho, 1]])


class System(NamedTuple):
    """`loadings` is (site, 3) and `noise` (site, site)."""

    latent: Latent
    loadings: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True)
class Filtered:
    """The states (time, 3) given the past, and their means and covariances given everything.

    `precision` (pattern, site, site) inverts the observed sites' noise, and is zero elsewhere.
    """

    log_likelihood: float
    predicted: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    precision: np.ndarray


class Observations:
    """A record (site, time) with its times grouped by their pattern of missing sites."""

    def __init__(self, anomalies: np.ndarray, steps: np.ndarray) -> None:
        self.steps, self.restart = steps, restarts(steps)
        self.values = np.nan_to_num(anomalies.T)
        self.seen, self.pattern, self.counts = np.unique(
            np.isfinite(anomalies.T), axis=0, return_inverse=True, return_counts=True
        )
        self.pattern = self.pattern.ravel()
        self._order = np.argsort(self.pattern, kind="stable")
        self._starts = self.counts.cumsum() - self.counts
        groups = np.split(self.values[self._order], self._starts[1:])
        self.products = np.stack([group.T @ group for group in groups])

    def by_pattern(self, array: np.ndarray) -> np.ndarray:
        """Sum (time, ...) to (pattern, ...)."""
        return np.add.reduceat(array[self._order], self._starts)

    def filter(self, system: System) -> Filtered:
        both = self.seen[:, :, None] & self.seen[:, None]
        noise = np.where(both, system.noise, np.eye(len(system.noise)))
        precision = np.linalg.inv(noise) * both
        # All that the sites say about the state fits in three independent observations.
        weights = precision @ system.loadings
        information, axes = np.linalg.eigh(system.loadings.T @ weights)
        informative = information > 1e-12 * information[:, -1:].clip(1e-200)
        root = np.sqrt(np.where(informative, information, 1))[:, None]
        rows = np.ascontiguousarray((axes * root * informative[:, None]).mT)
        collapse = weights @ (axes / root * informative[:, None])
        values = np.ascontiguousarray((self.values[:, None] @ collapse[self.pattern])[:, 0])

        latent, layout = system.latent, (rows, self.pattern, self.restart)
        filtered = kalman_filter(values, *layout, latent.dynamics, latent.stationary)
        means, covariances = kalman_smoother(*layout, latent.dynamics.T.copy(), filtered)
        predicted, _, errors, variances, _ = filtered
        deviance = (
            self.counts @ (np.linalg.slogdet(noise)[1] + np.log(2 * np.pi) * self.seen.sum(1))
            + (precision * self.products).sum()
            + (np.log(variances) + errors**2 / variances - values**2).sum()
        )
        return Filtered(-float(deviance) / 2, predicted, means, covariances, precision)

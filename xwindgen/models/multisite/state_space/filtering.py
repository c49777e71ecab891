"""The model's equations, and the Kalman filter on a record with missing values.

The regional wind X is an autoregression of unit variance, the state is ``(X[t+1], X[t], X[t-1])``,
and the sites see ``loadings @ state`` plus noise, which may have a memory of its own.
"""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from xwindgen.kernels.kalman import kalman_filter, kalman_smoother
from xwindgen.models.parts.var import restarts

LAGS = 3
BOUND = 0.999  # on the size of every autocorrelation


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
        return self.equations(LAGS)[0]

    @property
    def stationary(self) -> np.ndarray:
        return self.equations(LAGS)[1]

    def equations(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """`dynamics` and `stationary` for a state of `size` successive values."""
        dynamics, correlations = np.eye(size, k=-1), [1, self.rho]
        dynamics[0, :2] = self.coefficients
        while len(correlations) < size:
            correlations.append(self.coefficients @ correlations[:-3:-1])
        return dynamics, linalg.toeplitz(correlations)


class System(NamedTuple):
    """`loadings` is (site, 3). `noise` (site, site) is the covariance of the noise's innovations.

    `memory` is the lag-1 autocorrelation of each site's noise, if it has any.
    """

    latent: Latent
    loadings: np.ndarray
    noise: np.ndarray
    memory: np.ndarray | None = None

    @property
    def design(self) -> np.ndarray:
        """The loadings of what the filter sees: ``Y[t]``, or ``Y[t] - memory * Y[t-1]``."""
        if self.memory is None:
            return self.loadings
        return np.pad(self.loadings, [(0, 0), (0, 1)]) - np.pad(
            self.memory[:, None] * self.loadings, [(0, 0), (1, 0)]
        )


@dataclass(frozen=True)
class Filtered:
    """The states' means (time, lag) and covariances given the past, and then given everything.

    `precision` (pattern, site, site) inverts the observed sites' noise, and is zero elsewhere.
    """

    log_likelihood: float
    predicted: np.ndarray
    uncertainty: np.ndarray
    means: np.ndarray
    covariances: np.ndarray
    precision: np.ndarray


class Observations:
    """A record (site, time) with its times grouped by their pattern of missing sites.

    If it is `paired`, a value counts only if the one before it is known, which `previous` holds.
    """

    def __init__(self, anomalies: np.ndarray, steps: np.ndarray, paired: bool = False) -> None:
        self.steps, self.restart = steps, restarts(steps)
        seen = ~np.isnan(anomalies.T)
        if paired:
            seen &= np.roll(seen, 1, 0) & ~self.restart[:, None]
            self.previous = np.where(seen, np.roll(anomalies.T, 1, 0), 0)
        self.values = np.where(seen, anomalies.T, 0)
        self.seen, self.pattern, self.counts = np.unique(
            seen, axis=0, return_inverse=True, return_counts=True
        )
        self.pattern = self.pattern.ravel()
        self._order = np.argsort(self.pattern, kind="stable")
        self._starts = self.counts.cumsum() - self.counts
        self.products = self.products_of(self.values, self.values)

    def products_of(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The outer products of two (time, series) arrays, summed for each pattern."""
        groups = (np.split(array[self._order], self._starts[1:]) for array in (first, second))
        return np.stack([a.T @ b for a, b in zip(*groups, strict=True)])

    def seen_by(self, system: System) -> Self:
        """The record less what each site remembers of the step before."""
        if system.memory is None:
            return self
        other = copy(self)
        other.values = self.values - system.memory * self.previous
        other.products = self.products_of(other.values, other.values)
        return other

    def by_pattern(self, array: np.ndarray) -> np.ndarray:
        """Sum (time, ...) to (pattern, ...)."""
        return np.add.reduceat(array[self._order], self._starts)

    def filter(self, system: System) -> Filtered:
        record, design = self.seen_by(system), system.design
        both = self.seen[:, :, None] & self.seen[:, None]
        noise = np.where(both, system.noise, np.eye(len(system.noise)))
        precision = np.linalg.inv(noise) * both
        # All that the sites say about the state fits in as many independent observations as lags.
        weights = precision @ design
        information, axes = np.linalg.eigh(design.T @ weights)
        informative = information > 1e-12 * information[:, -1:].clip(1e-200)
        root = np.sqrt(np.where(informative, information, 1))[:, None]
        rows = np.ascontiguousarray((axes * root * informative[:, None]).mT)
        collapse = weights @ (axes / root * informative[:, None])
        values = np.ascontiguousarray((record.values[:, None] @ collapse[self.pattern])[:, 0])

        lags, layout = tuple(range(design.shape[1])), (rows, self.pattern, self.restart)
        dynamics, stationary = system.latent.equations(len(lags))
        filtered = kalman_filter(lags, values, *layout, dynamics, stationary)
        means, covariances = kalman_smoother(lags, *layout, dynamics.T.copy(), filtered)
        predicted, uncertainty, errors, variances, _ = filtered
        deviance = (
            self.counts @ (np.linalg.slogdet(noise)[1] + np.log(2 * np.pi) * self.seen.sum(1))
            + (precision * record.products).sum()
            + (np.log(variances) + errors**2 / variances - values**2).sum()
        )
        return Filtered(-float(deviance) / 2, predicted, uncertainty, means, covariances, precision)
